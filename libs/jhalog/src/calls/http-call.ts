import { rememberUpstream } from '../errors/error-upstream.js';
import type { Upstream } from '../events/jhalog-event.js';
import type { PendingEvent } from '../events/pending-event.js';
import { type Destination, isListed } from '../propagation/host-patterns.js';
import { now } from '../utils/clock.js';
import { isObject, read, readString } from '../utils/safe-read.js';
import type { Call } from './call-log.js';

const MAX_CACHED_ORIGINS = 200;
const origins = new Map<string, Destination>();

/** Parsing a URL would be most of the cost of a call, and a service has few origins. */
export function destinationOf(origin: string): Destination {
  let destination = origins.get(origin);
  if (destination) return destination;
  const { host, protocol } = new URL(origin);
  if (origins.size >= MAX_CACHED_ORIGINS) origins.clear();
  origins.set(origin, (destination = { host, isSecure: protocol === 'https:' }));
  return destination;
}

/** A request to a proxy has a whole URL for its path, and that says where it is going. */
export function proxiedDestination(path: string): Destination | undefined {
  return path[0] !== '/' && /^https?:\/\//.test(path) ? destinationOf(new URL(path).origin) : undefined;
}

export function receivesId(event: PendingEvent, destination: Destination): boolean {
  return isListed(event.tracing.propagate.hosts, destination);
}

/** Made by the socket or the client for a connection, unlike a signal's reason, which can be anyone's. */
const isConnectionError = (error: object): boolean =>
  read(error, 'syscall') !== undefined || /^UND_ERR_(?!ABORT)/.test(readString(error, 'code') ?? '');

/** One HTTP request of the application's, whichever client sends it. */
export class HttpCall {
  private status: number | undefined = undefined;

  private constructor(
    private readonly call: Call,
    private readonly method: string,
    private readonly target: string,
  ) {}

  static start(
    event: PendingEvent,
    { host }: Destination,
    method: string,
    target: string,
  ): HttpCall | undefined {
    const call = event.startCall(host);
    return call && new HttpCall(call, method, target);
  }

  onResponse(status: number): void {
    if (status < 200) return;
    this.status = status;
    this.call.answeredAt = now();
    if (status >= 500) this.call.markFailed();
  }

  onError(error: unknown): void {
    const { call, method, target, status } = this;
    call.end(true);
    if (!isObject(error)) return;
    const path = proxiedDestination(target) ? new URL(target).pathname : target.split(/[?#]/, 1)[0]!;
    const upstream: Upstream = { method, host: call.name, path };
    if (status !== undefined) upstream.status = status;
    call.rememberFailure(error, upstream);
    if (isConnectionError(error)) rememberUpstream(error, upstream);
  }

  onEnd(): void {
    this.call.end();
  }
}
