import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { Socket } from 'node:net';
import type { RequestEvent } from '../../http/request-event.js';
import { readString } from '../../utils/safe-read.js';
import { sentHead } from './node-http.js';

// Follows Node's request and response to their end, by giving each its own `emit`, and the response its own
// `writeHead`. The wrappers are shared and find their request on `this`, so that a request makes no closure.

type Method = (this: unknown, ...args: unknown[]) => unknown;

interface Watch {
  /** Dropped when both streams have closed, since Nest 12 keeps a response in memory until a major garbage collection. */
  event: RequestEvent | undefined;
  readonly socket: Socket | undefined;
  readonly originalWriteHead: Method;
  readonly originalResponseEmit: Method;
  readonly originalRequestEmit: Method;
  bytesBeforeHead: number;
  openStreams: number;
}

const WATCH = Symbol('jhalog');
type Watched = { [WATCH]?: Watch; raw?: Watched };

/** Pipelined responses that wait for their turn hear nothing when the connection closes. */
const waitingResponses = new WeakMap<Socket, Set<Watch>>();

/** The event of a request or response, Node's or Fastify's. Unlike the async context, it is never another request's. */
export function requestEventOf(requestOrResponse: unknown): RequestEvent | undefined {
  const watched = requestOrResponse as Watched | undefined;
  return (watched?.[WATCH] ?? watched?.raw?.[WATCH])?.event;
}

export function isWatched(response: ServerResponse): boolean {
  return (response as Watched)[WATCH] !== undefined;
}

export function watchRequest(event: RequestEvent): void {
  const { rawRequest: request, rawResponse: response } = event.details;
  const socket = request.socket as Socket | undefined;
  const watch: Watch = {
    event,
    socket,
    originalWriteHead: response.writeHead as Method,
    originalResponseEmit: response.emit as Method,
    originalRequestEmit: request.emit as Method,
    bytesBeforeHead: 0,
    openStreams: 2,
  };
  (response as Watched)[WATCH] = watch;
  response.writeHead = writeHead as ServerResponse['writeHead'];
  response.emit = emitOnResponse as ServerResponse['emit'];
  // One request object can be dispatched twice, with a new response.
  if (!(request as Watched)[WATCH]) {
    (request as Watched)[WATCH] = watch;
    request.emit = emitOnRequest as IncomingMessage['emit'];
  }
  if (response.socket === null && typeof socket?.once === 'function') watchPipelined(watch, response, socket);
}

/** Notices a hang-up before Node announces it: the request's stream reports its error first. */
export function checkConnection(event: RequestEvent): void {
  const watch = (event.details.rawResponse as Watched)[WATCH]!;
  if (watch.socket?.destroyed) onClose(event, watch);
}

/** A stream's events come from the socket, outside the request's context, and multer and its like go on from them. */
function emitOnRequest(this: IncomingMessage & Watched, ...args: unknown[]): unknown {
  const watch = this[WATCH]!;
  const { event, originalRequestEmit: emit } = watch;
  if (args[0] === 'close') onStreamClosed(watch);
  if (!event || this.listenerCount(args[0] as string) === 0) return emit.apply(this, args);
  return emitInContext(event, emit, this, args);
}

function emitOnResponse(this: ServerResponse & Watched, ...args: unknown[]): unknown {
  const watch = this[WATCH]!;
  const { event, originalResponseEmit: emit } = watch;
  const name = args[0] as string;
  if (!event) return emit.apply(this, args);

  if (name === 'finish' && wasSentToTheEnd(event, watch)) return emitFinish(event, emit, this, args);
  if (name === 'finish' || name === 'close') onClose(event, watch);
  if (name === 'close') onStreamClosed(watch);
  if (this.listenerCount(name) === 0) return emit.apply(this, args);
  return emitInContext(event, emit, this, args);
}

// These two are functions of their own so that the wrappers, which run many times for each request, hold no closure.

function emitInContext(event: RequestEvent, emit: Method, stream: EventEmitter, args: unknown[]): unknown {
  return event.runAsCurrent(() => emit.apply(stream, args));
}

function emitFinish(event: RequestEvent, emit: Method, response: ServerResponse, args: unknown[]): unknown {
  return event.runAsCurrent(() => {
    try {
      return emit.apply(response, args);
    } finally {
      // After the application's own `finish` listeners, which may still add fields.
      event.onFinish();
    }
  });
}

function onStreamClosed(watch: Watch): void {
  if (--watch.openStreams === 0 && watch.event?.canDetachFromResponse) watch.event = undefined;
}

function writeHead(this: ServerResponse & Watched, ...args: unknown[]): unknown {
  const watch = this[WATCH]!;
  const { event, socket } = watch;
  if (!event) return watch.originalWriteHead.apply(this, args);
  const { id, idHeader } = event;
  const position = typeof args[1] === 'string' || args[2] ? 2 : 1;
  const headers = args[position] as Record<string, unknown> | null | undefined;
  if (headers?.[idHeader] !== id && !this.headersSent) {
    // After a `setHeader`, Node 20 keeps only the last of a list's repeated headers.
    if (headers) args[position] = withHeader(headers, idHeader, id);
    else if (this.getHeader(idHeader) !== id) this.setHeader(idHeader, id);
  }
  watch.bytesBeforeHead = socket?.bytesWritten ?? 0;

  const result = watch.originalWriteHead.apply(this, args);
  // Node ends its side of a connection when the client does. An HTTP/2 stream for HEAD is never writable.
  const couldSend = !socket?.destroyed && (socket?.writable !== false || http2StreamOf(event) !== undefined);
  // `statusCode` can be assigned again after the headers have left, so it is taken now.
  event.onHeadersSent(this.statusCode, couldSend);
  return result;
}

/** The headers that were handed to `writeHead`, with `value` in place of any called `name`. */
function withHeader(headers: object, name: string, value: string): object {
  const isOther = (key: unknown): boolean => String(key).toLowerCase() !== name;
  if (!Array.isArray(headers))
    return Object.fromEntries([...Object.entries(headers).filter(([key]) => isOther(key)), [name, value]]);
  const flat: unknown[] = Array.isArray(headers[0]) ? headers.flat() : headers;
  return [...flat.filter((_, index) => isOther(flat[index - (index % 2)])), name, value];
}

function http2StreamOf({ details: { rawRequest } }: RequestEvent): ServerHttp2Stream | undefined {
  return rawRequest.httpVersionMajor === 2
    ? (rawRequest as { stream?: ServerHttp2Stream }).stream
    : undefined;
}

/** `finish` also comes for a response that was cut. */
function wasSentToTheEnd(event: RequestEvent, { socket }: Watch): boolean {
  const { state } = event;
  if (state.abortedBy) return false;
  const stream = http2StreamOf(event);
  if (!stream) return !socket?.destroyed;
  // `stream.respondWithFile()` and its like pass no `writeHead`.
  const status = state.applicationStatus === undefined ? stream.sentHeaders?.[':status'] : undefined;
  if (status !== undefined) event.onHeadersSent(Number(status), true);
  return !event.details.rawRequest.aborted && state.sentStatus !== undefined;
}

/** A client that has read `Content-Length` bytes may close before a stream has got round to `end()`. */
function wasReadWhole(response: ServerResponse, { socket, bytesBeforeHead }: Watch): boolean {
  const head = sentHead(response);
  const length = Number(/^content-length: (\d+)/im.exec(head)?.[1]);
  return (
    socket?.errored === null &&
    socket.bytesWritten - bytesBeforeHead >= head.length + length &&
    !response.writableEnded
  );
}

/** Who closed the connection, and what Node itself answered as it did. */
function disconnectOf(event: RequestEvent, socket: Socket | undefined): ['client' | 'server', number?] {
  const stream = http2StreamOf(event);
  if (stream)
    return [
      stream.errored && !readString(stream.errored, 'code')?.startsWith('ERR_HTTP2') ? 'server' : 'client',
    ];
  if (!(socket instanceof Socket) || socket.readableEnded) return ['client'];
  const code = readString(socket.errored, 'code') ?? '';
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') return ['server', 408];
  if (code.startsWith('HPE_')) return code === 'HPE_INVALID_EOF_STATE' ? ['client'] : ['server', 400];
  // An error that the application destroyed the response with can be any, even an upstream's reset.
  const isSocketsOwnError = socket.errored !== null && socket.errored !== event.details.rawResponse.errored;
  return [isSocketsOwnError && /^(?:ECONNRESET|EPIPE|ETIMEDOUT|ERR_SSL)/.test(code) ? 'client' : 'server'];
}

function onClose(event: RequestEvent, watch: Watch): void {
  const { state, details } = event;
  const response = details.rawResponse;
  if (state.is('written') || state.is('disconnected')) return;
  const [by, serverStatus] = disconnectOf(event, watch.socket);
  // `pipeline` destroys a response with its source's error.
  const error =
    response.errored ??
    (by === 'server' && !serverStatus ? (http2StreamOf(event) ?? watch.socket)?.errored : undefined);
  if (error && (by === 'server' || state.sentStatus !== undefined)) event.recordError(error);
  // Nest 12 closes the connection itself when an error interrupts a response.
  if (state.hasFailedMidResponse || details.hasSwitchedProtocols || wasReadWhole(response, watch))
    return event.runAsCurrent(() => event.onFinish());

  // On a closed connection, `end` may skip `writeHead`.
  const end = response.end as Method;
  response.end = ((...args: unknown[]) => {
    event.onHeadersSent(response.statusCode, false);
    return end.apply(response, args);
  }) as ServerResponse['end'];
  if (response.writableEnded) event.onHeadersSent(response.statusCode, false);
  event.onDisconnect(by, serverStatus);
}

function watchPipelined(watch: Watch, response: ServerResponse, socket: Socket): void {
  const waiting = waitingResponses.get(socket) ?? new Set();
  if (!waitingResponses.has(socket)) {
    waitingResponses.set(socket, waiting);
    socket.once('close', () => {
      for (const unsent of waiting) {
        unsent.event?.onHeadersLost();
        if (unsent.event) onClose(unsent.event, unsent);
      }
    });
  }
  waiting.add(watch);
  response.once('socket', () => waiting.delete(watch));
}
