import type { ServerResponse } from 'node:http';
import { sentHead } from './node-http.js';

// Compression replaces a response's `write` and `end` with its own. To see the body before it does, ours are put on
// top again at each step of the request, and the first to be called counts.

type Method = (this: ServerResponse, ...args: unknown[]) => unknown;

interface BodyCapture {
  /** The `end` that was last put on top. */
  end: unknown;
  /** `null` for a stream. */
  body: string | Uint8Array | null | undefined;
}

const CAPTURE = Symbol('jhalog.responseBody');
type Captured = ServerResponse & { [CAPTURE]?: BodyCapture };

export function captureResponseBody(response: Captured): void {
  response[CAPTURE] ??= { end: undefined, body: undefined };
  renewBodyCapture(response);
}

/** Wraps `write` and `end` again if a middleware has replaced them. Does nothing unless the body is captured. */
export function renewBodyCapture(response: Captured): void {
  const capture = response[CAPTURE];
  if (!capture || capture.end === response.end) return;
  const { write, end } = response as unknown as Record<'write' | 'end', Method>;
  response.write = function (this: ServerResponse, ...args: unknown[]) {
    offerBody(response, null);
    return write.apply(this, args);
  } as ServerResponse['write'];
  capture.end = response.end = function (this: ServerResponse, ...args: unknown[]) {
    offerBody(response, args[0]);
    return end.apply(this, args);
  } as ServerResponse['end'];
}

/** Keeps the first body that is offered. Anything but text or bytes, such as a stream, is not kept. */
export function offerBody(response: Captured, body: unknown): void {
  const capture = response[CAPTURE];
  if (capture && capture.body === undefined)
    capture.body = typeof body === 'string' || body instanceof Uint8Array ? body : null;
}

/** Hands the body over, so that the response does not keep it in memory. */
export function takeResponseBody(response: Captured): string | Uint8Array | undefined {
  const capture = response[CAPTURE];
  const body = capture?.body ?? undefined;
  if (capture) capture.body = null;
  return body;
}

export function sentContentType(response: ServerResponse): string | undefined {
  return /^content-type: (.*)/im.exec(sentHead(response))?.[1];
}
