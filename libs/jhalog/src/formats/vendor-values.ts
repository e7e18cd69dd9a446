import { hasFrames, withoutFrames } from '../errors/stack.js';
import { byteLength, quote, quoteStart } from '../serializer/json-text.js';
import type { Json, LineFields } from './line-fields.js';

const LONGEST_ERROR_MESSAGE = 300;
const LONGEST_SETTING = 70;

/** `member(',"name":', value)`, or nothing if there is no value. */
export const member = (prefix: string, value: Json | undefined): string =>
  value === undefined ? '' : prefix + value;

/** `nested(',"user":{"id":', value, '}')`, or nothing if there is no value. */
export const nested = (prefix: string, value: Json | undefined, suffix: string): string =>
  value === undefined ? '' : prefix + value + suffix;

/** An object of `members`, each of which starts with a comma, or nothing if there are none. */
export const object = (prefix: string, members: string): string =>
  members === '' ? '' : `${prefix}{${members.slice(1)}}`;

export const decode = (json: Json): string => JSON.parse(json) as string;

/** A name or version that is repeated in many lines, and must leave room for the event in the smallest. */
export function setting(text: string | undefined): Json | undefined {
  if (!text) return undefined;
  return byteLength(quote(text)) <= LONGEST_SETTING ? quote(text) : quoteStart(text, LONGEST_SETTING);
}

const unquoted = (json: Json): string => json.slice(1, -1);

export const nanoseconds = (seconds: Json | undefined): Json | undefined =>
  seconds && `${Math.round(Number(seconds) * 1e9)}`;

/** A request's own id, and for what was logged during one, that request's. */
export const requestId = ({ type, id, parentId }: LineFields): Json | undefined =>
  type === 'access'
    ? id
    : type === 'log' || type === 'late_result' || type === 'alert'
      ? parentId
      : undefined;

/** The error's text without its frames, on one line. */
export function errorMessage({ errorDetail }: LineFields): Json | undefined {
  if (errorDetail === undefined) return undefined;
  const text = withoutFrames(decode(errorDetail)).replace(/\s+/g, ' ').trim();
  return quote(text.length > LONGEST_ERROR_MESSAGE ? `${text.slice(0, LONGEST_ERROR_MESSAGE)}...` : text);
}

/** An exception that is answered with its message alone has the stack in `error_cause`, if anywhere. */
export function errorStack({ errorDetail, errorCause }: LineFields): Json | undefined {
  if (errorDetail !== undefined && hasFrames(decode(errorDetail))) return errorDetail;
  return errorCause !== undefined && hasFrames(decode(errorCause)) ? errorCause : undefined;
}

/** The text that a vendor shows in its list of events, such as `GET /orders/7 500: TypeError: ...`. */
export function summary(fields: LineFields): Json {
  const { type, method, path, statusCode, message } = fields;
  if (message !== undefined) return message;
  const subject = fields.subject ?? fields.route;
  const title =
    type === 'access' && method && path && statusCode
      ? `${unquoted(method)} ${unquoted(path)} ${statusCode}`
      : type + (subject ? ` ${unquoted(subject)}` : '');
  const error = errorMessage(fields) ?? fields.errorType;
  return error === undefined ? `"${title}"` : `"${title}: ${unquoted(error)}"`;
}
