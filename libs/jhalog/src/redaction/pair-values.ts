import type { Secrecy } from './secret-keys.js';
import { matchAt, type Span } from './span.js';
import {
  isDiagnosis,
  isPlaceholder,
  isPlainWord,
  isStatusWord,
  isValidationMessage,
  looksGenerated,
  looksLikeToken,
} from './value-kinds.js';
import { bracketed, insideQuotes, quoteAt } from './value-spans.js';

/** A separator that is followed by a name is not part of the value: `a&b=1`, `a;Database=x`, `a,user=b`. */
const BARE =
  /(?:[^\s&;,"'`\\<]|[&;,](?![\w.%[\]-]{1,64}[=:]|[\w ]{1,32}=|[\s"'\\]|$)|["'`](?=\w)|\\(?![\\"']|[nr][A-Z\\ ])|<(?!\/))+/y;
const IN_CONNECTION_STRING = /[^;\r\n"']{1,256}(?=;)/y;
const MORE_CODES = /(?:,? (?=[A-Za-z-]{0,32}\d)[\w-]{6,})+/y;
const REST_OF_LINE = /[^\r\n]+/y;
/** A header that is an argument in quotes, as curl takes it, ends where the next argument starts. */
const REST_OF_HEADER: Readonly<Record<string, RegExp>> = {
  '"': /(?:[^\r\n"]|"(?! (?:-|["']?https?:)))+/y,
  "'": /(?:[^\r\n']|'(?! (?:-|["']?https?:)))+/y,
};
const YAML_BLOCK = /[|>][+-]?\r?\n([ \t]{1,64})[^\n]*(?:\n\1[^\n]*)*/y;
/** `Buffer.from`'s and a class's name before the content, as `inspect` prints them. */
const INSPECTED_BUFFER = /<Buffer [\da-f ]*/y;
const CLASS_NAME = /(?:\[Object: null prototype\]|[A-Z]\w{1,40}(?:\(\d{1,6}\))?) (?=[[{])/y;

const PASSWORD_NAME = /pass|pwd|pw$/i;
const PHRASE_NAME = /phrase$|mnemonic$/i;
const ENTRY_START = /(?:^|[\n{,])\s*$/;
const WORD_LIST = /^[a-z]{3,}(?: [a-z]{3,}){2}/;
const NUMERIC_NAME = /cv[vc]|pin|otp|code/i;
const AUTH_SCHEME =
  /^(?:bearer|basic|token|negotiate|ntlm|digest|api-?key|key|jwt|oauth|bot|dpop|hawk|aws4-[\w-]+)$/i;
const COUNTS =
  /^(?:[\d.,_]+[kKM]?(?:\/\d+)?(?![\w-])|\{(?:[\s,{]|\\?["']?\w{1,40}\\?["']? ?: ?(?:\d[\d.]*\b|null|(?=\{))|\}(?=\s*,))*\s*\})/;
/** A measure, a date, a place in a source file, or an address. */
const NO_SECRET =
  /^(?:(?:\d{1,3}(?:\.\d+)?(?:ms|s|m|h|d|%)){1,3}|(?:AC|SM|MM|CA|VE|VA|MG|PN)[\da-f]{32}|\d+:\d+|\d{4}-\d\d-\d\d(?:T[\d:.]+Z?)?|https?:\/\/.*|(?:\/[a-z_.-]+){2,})$/;
const SQL_EXPRESSION =
  /^(?:(?:excluded|new|old)\.|(?:values|coalesce|crypt|md5|sha2|lower|any|now)\(|(["`])\w+\1\.["`]|\w{1,32}\.\w{0,32}(?:token|password|secret|key)\b|default\b)/i;
/** How much of a value is read to judge it. The whole of it is scanned only to mask it, which keeps the time linear. */
export const PREVIEW_LENGTH = 160;

/** A secret name in text, with what stands around it. */
export interface Pair {
  readonly name: string;
  readonly secrecy: Secrecy;
  /** The text just before the name. */
  readonly before: string;
  readonly separator: string;
  readonly hasSpace: boolean;
  /** The start of the value, and what follows it. */
  readonly preview: string;
}

const isSentenceWord = (word: string): boolean =>
  isStatusWord(word) ||
  /^(?:the|must|should|was|has|for|cannot|does|is|to|and|least|needs|please)$/.test(word);

/** Whether the value is a scheme and its credential, or a list of cookies or signatures, which run to the end of the line. */
function isHeaderValue({ name, separator, preview }: Pair): boolean {
  if (/signature$/i.test(name)) return /^\w+=/.test(preview);
  if (/cookies?$/i.test(name)) return /^[\w.%-]+=/.test(preview);
  const [, scheme, credential, more] = /^([\w-]{2,32}) +(\S+)( +\S)?/.exec(preview) ?? [];
  if (
    !scheme ||
    !credential ||
    isPlaceholder(credential.replace(/\\?["'`][).,;]*$/, '')) ||
    (separator === '=' && /^[\w.-]+=[^=]/.test(credential))
  )
    return false;
  if (!AUTH_SCHEME.test(scheme))
    return /authorization$/i.test(name) && !isDiagnosis(scheme) && looksGenerated(credential, 12);
  if (!/auth/i.test(name)) return looksGenerated(credential, 8);
  return !isDiagnosis(credential) && !(isPlainWord(credential) && more !== undefined);
}

/** `passphrase: correct horse battery staple` */
function isWordList({ name, before, preview }: Pair): boolean {
  const takesWords = PHRASE_NAME.test(name) || (PASSWORD_NAME.test(name) && ENTRY_START.test(before));
  return takesWords && WORD_LIST.test(preview) && !preview.split(/[\s,.]/, 5).some(isSentenceWord);
}

/** After a colon comes prose as often as a value: "invalid token: expired". */
function isProse({ name, before, hasSpace, preview }: Pair, word: string): boolean {
  if (isDiagnosis(word)) return true;
  if (hasSpace && /authorization$/i.test(name) && AUTH_SCHEME.test(word)) return true;
  const isNumeric = NUMERIC_NAME.test(name);
  if (!isNumeric && /^(?:[1-5]\d\d|\d{1,2})$/.test(word)) return true;
  if (/^pass$/i.test(name) && /(?:boarding|day|season|first|second|render) $/i.test(before)) return true;
  // A key or an ARN: `rate:token:42`, `…:secret:prod/db`.
  if (!hasSpace && before.endsWith(':')) return word.includes('/') || !looksGenerated(word, 12);
  // The name of what is missing: `Missing secret: JWT_SECRET`.
  if (
    /(?:missing|required|unknown|unset|load|read|fetch|get|find) (?:\w+ )?$/i.test(before) &&
    /^[A-Za-z]+(?:[_./-][A-Za-z]+)*$/.test(word)
  )
    return true;

  if (/^[a-z_]{2,16}=[^=]|^[A-Za-z]+ (?:must|should|cannot) /.test(preview)) return true;
  // Nest's injection tokens.
  if (name === 'token' && /^[A-Z]+(?:_[A-Z]+)+$/.test(word) && /provider|inject|resolve/i.test(before))
    return true;

  const isNextPair = /^\S+ +[\w-]+=\S|^[a-z]\S* +[\w-]+: /.test(preview);
  const goesOn = /^\S+: /.test(preview) || (!isNextPair && /^\S+ +[\w"'`(<[/$]/.test(preview));
  if (goesOn && /^(?:[A-Z]{1,5}|[A-Za-z]+'(?:t|s))$/.test(word)) return true;
  if (!isPlainWord(word) || /-.*-/.test(word)) return false;
  // A single word is the value where nothing suggests a sentence: `password: tulip`, `api_key: changeme`.
  const isSetting = PASSWORD_NAME.test(name)
    ? hasSpace || !/^(?:forgot|change|update)/.test(word)
    : hasSpace && (ENTRY_START.test(before) || /[ _-]|[a-z][A-Z]|secret$/.test(name));
  return goesOn || !isSetting || before.endsWith('/');
}

function isHarmlessBare(pair: Pair): boolean {
  const word = matchAt(pair.preview, 0, BARE).replace(/(?<=.)[.:!)\]}]+$/, '');
  const first = /^\S*?(?=[,;]?(?:\s|$))/.exec(pair.preview)![0];
  if (isPlaceholder(word) || isPlaceholder(first) || NO_SECRET.test(word) || !/[\p{L}\d]/u.test(first))
    return true;
  if (pair.secrecy === 'if-string' && /^[A-Za-z][a-z-]*\d?$|^[A-Z]{2,6}$/.test(word)) return true;
  if (pair.secrecy === 'unless-count' && isPlainWord(word) && pair.separator === ':') return true;
  return pair.separator === ':'
    ? isProse(pair, word)
    : isStatusWord(word) || SQL_EXPRESSION.test(pair.preview);
}

function quotedValue(text: string, start: number, pair: Pair): Span | undefined {
  const [first, end] = insideQuotes(pair.preview, 0);
  const content = pair.preview.slice(first, end);
  const isHarmless =
    isPlaceholder(content) ||
    /^\W{0,2}$/.test(content) ||
    isValidationMessage(content) ||
    SQL_EXPRESSION.test(pair.preview) ||
    /^(?:include|omit|same-origin|undefined|null)$/.test(content);
  return isHarmless ? undefined : insideQuotes(text, start);
}

/** The value that starts at `start`, unless it is prose, a count or a placeholder. */
export function secretValue(text: string, start: number, pair: Pair): Span | undefined {
  const { secrecy, preview, separator, before } = pair;
  const spanOf = (pattern: RegExp): Span => [start, start + matchAt(text, start, pattern).length];
  const isCount = COUNTS.test(preview) && (/tokens$/i.test(pair.name) || !/^\d{5}/.test(preview));
  if (secrecy === 'unless-count' && isCount) return undefined;
  if (secrecy === 'if-token' && !looksLikeToken(matchAt(preview, quoteAt(preview, 0).length, BARE)))
    return undefined;
  if (quoteAt(preview, 0)) return quotedValue(text, start, pair);

  const className = matchAt(preview, 0, CLASS_NAME);
  if (className || /^[[{]/.test(preview)) {
    const [, end] = bracketed(preview, className.length);
    const inside = preview.slice(className.length, end);
    const isHarmless =
      secrecy === 'if-string' ||
      isPlaceholder(inside) ||
      inside.startsWith('[Function') ||
      isValidationMessage(inside.replace(/^\[\s*\\?["']/, ''));
    return isHarmless ? undefined : bracketed(text, start + className.length);
  }
  if (preview.startsWith('<Buffer ')) return spanOf(INSPECTED_BUFFER);
  if (/^[|>][+-]?\r?\n[ \t]/.test(preview)) return spanOf(YAML_BLOCK);
  if (isHeaderValue(pair)) return spanOf(REST_OF_HEADER[before.slice(-1)] ?? REST_OF_LINE);
  if (isWordList(pair)) return spanOf(REST_OF_LINE);
  if (isHarmlessBare(pair)) return undefined;
  if (separator === '=' && before.endsWith(';') && matchAt(text, start, IN_CONNECTION_STRING))
    return spanOf(IN_CONNECTION_STRING);

  let [, end] = spanOf(BARE);
  if (secrecy === 'unless-count') end += matchAt(text, end, MORE_CODES).length;
  // The bracket that closes the surrounding text is not part of the value.
  while (end > start + 1 && ')]}'.includes(text[end - 1]!)) end--;
  return [start, end];
}
