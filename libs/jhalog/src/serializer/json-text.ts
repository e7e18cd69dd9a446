import { Buffer } from 'node:buffer';

const NOT_PLAIN_ASCII = /[^ !#-[\]-~]/;
/** Valid in JSON, but a terminal or a log viewer would act on them. */
const UNSAFE_TO_SHOW = /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;
const LONE_SURROGATE = /\p{Surrogate}/gu;

const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** No UTF-16 unit takes more in UTF-8. */
export const MAX_BYTES_PER_CHARACTER = 3;

export function byteLength(text: string): number {
  return Buffer.byteLength(text);
}

/** `text` as a JSON string that is safe to print. */
export function quote(text: string): string {
  if (!NOT_PLAIN_ASCII.test(text)) return `"${text}"`;
  // JSON.stringify would escape a lone surrogate, but jq and other strict readers refuse the escape.
  return JSON.stringify(text.replace(LONE_SURROGATE, '\ufffd')).replace(UNSAFE_TO_SHOW, escapeUnit);
}

/** The longest start of `text` that fits `maxBytes` as a JSON string, marked with an ellipsis. */
export function quoteStart(text: string, maxBytes: number): string {
  let length = Math.min(text.length, maxBytes);
  for (;;) {
    const json = quote(`${text.slice(0, length).replace(/[\ud800-\udbff]$/, '')}...`);
    const bytes = byteLength(json);
    if (bytes <= maxBytes || length === 0) return json;
    length = Math.max(0, Math.min(length - 1, Math.floor((length * maxBytes) / bytes)));
  }
}

/** `text` for a terminal: line breaks and tabs stay, and every other control character is shown escaped. */
export function printable(text: string): string {
  // oxlint-disable-next-line no-control-regex
  return text.replace(/[\u0000-\u0008\u000b-\u001f]/g, escapeUnit).replace(UNSAFE_TO_SHOW, escapeUnit);
}
