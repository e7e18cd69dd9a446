import { forwardedId } from '../events/event-id.js';
import { isObject } from '../utils/safe-read.js';

/** The id in a value that came from outside, by the rule for a request's header. */
export function receivedId(value: unknown): string | undefined {
  const first: unknown = Array.isArray(value) ? value[0] : value;
  const isText = typeof first === 'string' || typeof first === 'number' || Buffer.isBuffer(first);
  return isText ? forwardedId(String(first)) : undefined;
}

/** The value of `header`, which is in lower case, among headers whose names may be in any. */
export function headerIn(headers: unknown, header: string): unknown {
  if (!isObject(headers)) return undefined;
  const name = Object.keys(headers).find((key) => key.toLowerCase() === header);
  return name === undefined ? undefined : (headers as Record<string, unknown>)[name];
}
