import { format } from 'node:util';
import { codeDataAndUpstream, type ErrorFields } from '../errors/error-fields.js';
import { describeError, errorType, summarizeError } from '../errors/error-text.js';
import { looksLikeStack } from '../errors/stack.js';
import { OBSERVED_FIELDS } from '../events/reserved-fields.js';
import { isError, isObject, read, readString } from '../utils/safe-read.js';

const PLACEHOLDER = /%%|%[sdifjoO]/g;

type ToText = (value: unknown) => string;

/** The meaning of the arguments of one `Logger` call. */
export interface LogCall {
  message: string | undefined;
  context: string | undefined;
  error: ErrorFields | undefined;
  fields: Map<string, unknown> | undefined;
}

function isFieldObject(value: unknown): value is object {
  try {
    return Object.prototype.toString.call(value) === '[object Object]' && !isError(value);
  } catch {
    return false;
  }
}

function addError(call: LogCall, error: unknown, toText: ToText): void {
  const detail = typeof error === 'string' ? error : describeError(error, toText);
  const fields: ErrorFields = (call.error ??= {});
  if (typeof error !== 'string' && fields.error_type === undefined)
    Object.assign(fields, codeDataAndUpstream(error));
  fields.error_type ??=
    typeof error === 'string' ? /^[A-Z][\w$]*(?=[:\n]| \[)/.exec(error)?.[0] : errorType(error);
  if (!fields.error_detail?.includes(detail))
    fields.error_detail = fields.error_detail ? `${fields.error_detail}\n${detail}` : detail;
}

function addFields(call: LogCall, object: object, words: string[], toText: ToText): void {
  const clashing: Record<string, unknown> = {};
  for (const name of Object.keys(object)) {
    const value = read(object, name);
    if (value == null || name === 'client_ip') continue;
    // pino's conventions, so that calls written for it keep their meaning.
    if ((name === 'err' || name === 'error') && isError(value)) addError(call, value, toText);
    else if ((name === 'message' || name === 'msg') && typeof value === 'string') words.push(value);
    // Logging an entity must neither lose its `id` and `type` nor forge the event's.
    else if (OBSERVED_FIELDS.has(name))
      (call.fields ??= new Map()).set('fields', Object.assign(clashing, { [name]: value }));
    else (call.fields ??= new Map()).set(name, value);
  }
}

/**
 * Whether the placeholder at `index` is meant for `value`. A percent sign also occurs in `LIKE '%smith%'`, `20%off` and
 * encoded URLs, and must not swallow a stack or the call's fields.
 */
function takes(template: string, index: number, value: unknown): boolean {
  if (typeof value === 'string' && looksLikeStack(value)) return false;
  const isInsideWord = /[\w%]/.test(template.charAt(index + 2)) || /\w/.test(template.charAt(index - 1));
  if (!isObject(value)) return true;
  return !isInsideWord && !'dif'.includes(template.charAt(index + 1));
}

/** Fills `%s` and its like. Objects go through `toText`, which redacts by key, as `util.format` would not. */
function interpolate(call: LogCall, template: string, rest: unknown[], toText: ToText): string {
  if (rest.length === 0) return template;
  return template.replace(PLACEHOLDER, (placeholder, index: number) => {
    if (placeholder === '%%' || rest.length === 0 || !takes(template, index, rest[0])) return placeholder;
    const value = rest.shift();
    if (!isError(value)) return typeof value === 'number' ? format(placeholder, value) : toText(value);
    addError(call, value, toText);
    return summarizeError(value);
  });
}

/** Nest's convention: a last string is the context, and `error` takes a stack before it. */
export function parseLogCall(args: readonly unknown[], takesStack: boolean, toText: ToText): LogCall {
  const call: LogCall = { message: undefined, context: undefined, error: undefined, fields: undefined };
  const rest = [...args];
  const last = rest.at(-1);
  if (rest.length > 1 && typeof last === 'string' && !looksLikeStack(last))
    call.context = rest.pop() as string;
  const stackPosition = takesStack && call.context !== undefined && rest.length > 1 ? 0 : -1;

  const words: string[] = [];
  let errorMessage: string | undefined;
  for (let isFirst = true; rest.length > 0; isFirst = false) {
    const given = rest.shift();
    // Nest 11 calls a function for its message.
    const value: unknown =
      isFirst && typeof given === 'function' && !/^class\b/.test(String(given)) ? given() : given;
    if (isError(value)) {
      addError(call, value, toText);
      errorMessage ??= readString(value, 'message');
    } else if (isFieldObject(value)) {
      addFields(call, value, words, toText);
    } else if (typeof value !== 'string') {
      if (value !== undefined) words.push(toText(value));
    } else if (
      words.length + (errorMessage ? 1 : 0) > 0 &&
      (looksLikeStack(value) || rest.length === stackPosition)
    ) {
      addError(call, value, toText);
    } else {
      words.push(words.length === 0 ? interpolate(call, value, rest, toText) : value);
    }
  }
  call.message = words.length > 0 ? words.join(' ') : errorMessage;
  return call;
}
