import type { ServerResponse } from 'node:http';

type Method = (this: ServerResponse, ...args: unknown[]) => unknown;

const HEADER_METHODS = ['setHeader', 'setHeaders', 'appendHeader', 'removeHeader', 'writeHead'];

function skipWhen(response: ServerResponse, name: string, isTooLate: () => boolean): void {
  const methods = response as unknown as Record<string, Method | undefined>;
  const original = methods[name];
  if (!original) return;
  methods[name] = (...args) => {
    if (!isTooLate()) return original.apply(response, args);
    const callback = args.at(-1);
    if (typeof callback === 'function') process.nextTick(callback);
    return response;
  };
}

/** A `res.json()` after the 504 would throw. In a callback nothing catches that, and the process crashes. */
export function discardLateReplies(response: ServerResponse): void {
  for (const name of HEADER_METHODS) skipWhen(response, name, () => response.headersSent);
  for (const name of ['write', 'end']) skipWhen(response, name, () => response.writableEnded);
}

interface BodyMeter {
  readonly write: Method;
  readonly end: Method;
  bytes: number;
  /** Some responses, such as HTTP/2's, implement `end` with `write`. */
  isInsideCall: boolean;
}

const METER = Symbol('jhalog.body');
type Metered = ServerResponse & { [METER]?: BodyMeter };

function measure(response: Metered, method: Method, args: unknown[]): unknown {
  const meter = response[METER]!;
  if (meter.isInsideCall) return method.apply(response, args);
  const [chunk, encoding] = args;
  if (
    (typeof chunk === 'string' || ArrayBuffer.isView(chunk)) &&
    !response.writableEnded &&
    !response.destroyed
  )
    meter.bytes += Buffer.byteLength(
      chunk as string,
      typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined,
    );
  meter.isInsideCall = true;
  try {
    return method.apply(response, args);
  } finally {
    meter.isInsideCall = false;
  }
}

function measuredWrite(this: Metered, ...args: unknown[]): unknown {
  return measure(this, this[METER]!.write, args);
}

function measuredEnd(this: Metered, ...args: unknown[]): unknown {
  return measure(this, this[METER]!.end, args);
}

/** Counts beneath every middleware, so a compressed body counts as sent. */
export function countResponseBytes(response: Metered): void {
  if (response[METER]) return;
  response[METER] = {
    write: response.write as Method,
    end: response.end as Method,
    bytes: 0,
    isInsideCall: false,
  };
  response.write = measuredWrite as ServerResponse['write'];
  response.end = measuredEnd as ServerResponse['end'];
}

export function responseBytes(response: Metered): number | undefined {
  return response[METER]?.bytes;
}
