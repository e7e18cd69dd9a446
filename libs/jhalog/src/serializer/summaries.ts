import { types } from 'node:util';
import { hasMethod, isObject, read, readString } from '../utils/safe-read.js';

/** Without the query, and without a path's parameters where the route is known: either can hold a secret. */
function requestSummary(request: object): object {
  const url = readString(request, 'originalUrl') ?? readString(request, 'url') ?? readString(request, 'path');
  const route =
    readString(read(request, 'route'), 'path') ?? readString(read(request, 'routeOptions'), 'url');
  const path = url?.split(/[?#]/, 1)[0];
  const method = readString(request, 'method');
  return route !== undefined && /[:*]/.test(route) ? { method, route } : { method, path };
}

function httpSummary(value: object, tag: string | undefined): object | undefined {
  // Fastify wraps Node's request and response.
  const wrapped = read(value, 'raw');
  const raw = isObject(wrapped) && hasMethod(wrapped, 'on') ? wrapped : value;
  const isIncoming = Array.isArray(read(raw, 'rawHeaders')) && hasMethod(raw, 'on');
  const isOutgoing = hasMethod(raw, 'setHeader') && hasMethod(raw, 'getHeader');
  if (!isIncoming && !isOutgoing && tag !== 'Request' && tag !== 'Response') return undefined;
  if (readString(raw, 'method')) return requestSummary(value);
  return { status_code: read(raw, 'statusCode') ?? read(raw, 'status') };
}

/** Repeated names, such as `set-cookie` or `tag=a&tag=b`, give a list. */
function entriesByName(entries: Iterable<[string, unknown]>): Map<string, unknown> {
  const lists = new Map<string, unknown[]>();
  for (const [name, value] of entries) {
    const list = lists.get(name);
    if (list) list.push(value);
    else lists.set(name, [value]);
  }
  return new Map([...lists].map(([name, list]) => [name, list.length === 1 ? list[0] : list]));
}

/**
 * What is written in place of an instance of one of Node's or the platform's classes, or `undefined` for any other
 * object. A request or a socket leads to every header and to other clients' requests, so it gets a short summary.
 */
export function summaryOf(value: object, maskParameter: (name: string, value: string) => string): unknown {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null || Array.isArray(value)) return undefined;
  // Bytes could be anything, and no redaction can see into them.
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value))
    return `[Binary: ${value.byteLength} bytes]`;
  if (types.isRegExp(value)) return String(value);
  if (types.isBoxedPrimitive(value)) return value.valueOf();

  // The tag also recognises the classes of another realm, and those of undici and node-fetch.
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (tag === 'Headers') return entriesByName(value as Headers);
  if (tag === 'URLSearchParams') {
    return entriesByName(
      [...(value as URLSearchParams)].map(([name, item]) => [name, maskParameter(name, item)]),
    );
  }
  const isSocket = hasMethod(value, 'setNoDelay') && hasMethod(value, 'pipe');
  const isWebSocket =
    hasMethod(value, 'on') &&
    (hasMethod(value, 'ping') ? hasMethod(value, 'terminate') : isObject(read(value, 'handshake')));
  if (isSocket || isWebSocket) return '[Socket]';
  if (hasMethod(value, 'addRequest') && isObject(read(value, 'sockets'))) return '[Agent]';
  return httpSummary(value, tag);
}
