import type { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { forwardedId, isValidId, newId } from '../events/event-id.js';
import type { EventWriter } from '../events/event-writer.js';
import { DEFAULT_REQUEST_TIMEOUT } from '../jhalog.constants.js';
import * as kinds from '../options/option-kinds.js';
import type { Settings } from '../options/settings.js';
import { captureResponseBody } from '../platform/server/response-body.js';
import { countResponseBytes } from '../platform/server/response-patches.js';
import { isWatched, requestEventOf, watchRequest } from '../platform/server/response-watcher.js';
import type { AccessEventBuilder } from './builder/access-event.builder.js';
import { RequestEvent } from './request-event.js';

const withoutTrailingSlash = (path: string): string =>
  path.length > 1 && path.endsWith('/') ? path.slice(0, -1) : path;

/** Opens a request's event as it enters the application, before any middleware, parser or router. */
export class RequestTracker {
  readonly settings: Settings;
  readonly writer: EventWriter;
  private readonly ignoredPaths: ReadonlySet<string>;
  private readonly ignoredPatterns: readonly RegExp[];
  private isRefusing = false;

  constructor(readonly builder: AccessEventBuilder) {
    const { settings, writer } = builder;
    this.settings = settings;
    this.writer = writer;
    const paths = settings.ignorePaths.filter((path) => typeof path === 'string');
    this.ignoredPaths = new Set(
      paths.map((path) => withoutTrailingSlash(path.startsWith('/') ? path : `/${path}`)),
    );
    this.ignoredPatterns = settings.ignorePaths.filter((path) => typeof path !== 'string');
  }

  /** Runs `handle`, the platform's handling of a request, within the request's event. */
  track(request: IncomingMessage, response: ServerResponse, handle: (event?: RequestEvent) => void): void {
    if (this.isRefusing && !isWatched(response)) return void response.destroy();
    const event = this.open(request, response);
    if (event) event.runAsCurrent(() => handle(event));
    else handle();
  }

  /** The first entry point that a request passes opens its event. Returns nothing once that is written and released. */
  open(request: IncomingMessage, response: ServerResponse): RequestEvent | undefined {
    if (isWatched(response)) {
      const known = requestEventOf(response);
      if (known) this.takeOver(known);
      return known;
    }
    const event = new RequestEvent(this.idFor(request), this.builder, request, response);
    watchRequest(event);
    this.accept(event);
    return event;
  }

  /** Where applications share a server, a request belongs to the one whose route it reaches. */
  takeOver(event: RequestEvent): void {
    if (!event.willBeWrittenBy(this.writer) && event.state.is('waiting')) this.accept(event);
  }

  /** The application has begun to shut down, or has started again. */
  setShuttingDown(isShuttingDown: boolean): void {
    this.builder.isShuttingDown = isShuttingDown;
  }

  /** After a fatal signal the process only lives on for its last events, so it must not take more requests. */
  setRefusing(isRefusing: boolean): void {
    this.isRefusing = isRefusing;
  }

  private accept(event: RequestEvent): void {
    const { settings } = this;
    const { details } = event;
    const isIgnored = settings.ignorePaths.length > 0 && this.ignores(details.path);
    event.onAccepted(this.builder, this.timeoutFor(details.rawRequest), isIgnored);
    if (settings.capture?.responseSize) countResponseBytes(details.rawResponse);
    if (settings.capture?.responseBody) captureResponseBody(details.rawResponse);
    if (!(details.rawRequest.socket instanceof Socket)) this.writer.pendingEvents.keepProcessAliveFor(event);
  }

  ignores(path: string): boolean {
    return (
      this.ignoredPaths.has(withoutTrailingSlash(path)) ||
      this.ignoredPatterns.some((pattern) => path.search(pattern) !== -1)
    );
  }

  private idFor(request: IncomingMessage): string {
    const { forwardRequestId, requestIdHeader, generateId } = this.settings;
    const forwarded = forwardRequestId ? forwardedId(request.headers[requestIdHeader]) : undefined;
    if (forwarded !== undefined) return forwarded;
    if (!generateId) return newId();
    try {
      const id = generateId(request);
      if ((typeof id === 'string' || typeof id === 'number') && isValidId(String(id))) return String(id);
      throw new TypeError('It must return 1 to 200 visible ASCII characters.');
    } catch (error) {
      this.writer.warnOnce('generateId', error);
      return newId();
    }
  }

  private timeoutFor(request: IncomingMessage): number {
    const { requestTimeout } = this.settings;
    if (typeof requestTimeout === 'number') return requestTimeout;
    try {
      const timeout = kinds.seconds.parse(requestTimeout(request) ?? DEFAULT_REQUEST_TIMEOUT);
      if (timeout !== undefined) return timeout;
      throw new TypeError(`It must return ${kinds.seconds.expected}.`);
    } catch (error) {
      this.writer.warnOnce('requestTimeout', error);
      return DEFAULT_REQUEST_TIMEOUT;
    }
  }
}
