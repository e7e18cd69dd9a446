import { errorMonitor, type EventEmitter } from 'node:events';
import { Logger } from '@nestjs/common';
import type { AbstractHttpAdapter, HttpAdapterHost } from '@nestjs/core';
import type { RequestTracker } from '../../http/request-tracker.js';
import { IS_NOT_FOUND_HANDLER } from '../../jhalog.constants.js';
import type { BootCheck } from '../boot-check.js';
import { prototypeWith, wrapMethod } from '../wrap-method.js';
import { attachToExpress } from './express.js';
import { attachToFastify } from './fastify.js';
import { requestEventOf } from './response-watcher.js';

type Handler = (request: unknown, response: unknown, ...rest: unknown[]) => unknown;
type SetHandler = (this: object, handler: Handler, ...rest: unknown[]) => unknown;

const watchNotFound = (setNotFoundHandler: SetHandler): SetHandler =>
  function (handler, ...rest) {
    const notFound: Handler = (request, response, next) => {
      requestEventOf(response)?.details.onNotFound();
      return handler(request, response, next);
    };
    return setNotFoundHandler.call(this, Object.assign(notFound, { [IS_NOT_FOUND_HANDLER]: true }), ...rest);
  };

/** Connects the request tracker to each HTTP adapter that the application gets. */
export class HttpPlatform {
  private adapter: AbstractHttpAdapter | undefined;
  private finishAttaching: (() => void) | undefined;

  constructor(
    private readonly host: HttpAdapterHost,
    private readonly tracker: RequestTracker,
    private readonly check: BootCheck,
  ) {}

  /** A testing module gets its adapter late, and a new one for each application. Nest announces only the first. */
  watchHost(): void {
    const { host } = this;
    const property = Object.getOwnPropertyDescriptor(prototypeWith(host, 'httpAdapter') ?? {}, 'httpAdapter');
    const lost = "in a testing module, the application's first hooks and routes may be missed";
    if (this.check.has(property?.set, "The setter of Nest's HttpAdapterHost.httpAdapter", lost)) {
      Object.defineProperty(host, 'httpAdapter', {
        ...property,
        set: (adapter: AbstractHttpAdapter) => {
          property!.set!.call(host, adapter);
          this.attach();
        },
      });
    }
    this.attach();
  }

  attach(): void {
    const { tracker, check } = this;
    const adapter = this.host.httpAdapter;
    // An application context or a microservice has none.
    if (!adapter || adapter === this.adapter) return;
    this.adapter = adapter;
    this.finishAttaching = undefined;
    wrapMethod(adapter, 'setNotFoundHandler', watchNotFound);
    const type = adapter.getType();
    if (type === 'express') this.finishAttaching = attachToExpress(adapter, tracker, check);
    else if (type === 'fastify') attachToFastify(adapter, tracker, check);
    else new Logger('Jhalog').warn(`No access events are written on the "${type}" platform.`);
  }

  /** Called when the routes are in place, and the server is about to listen. */
  onBootstrap(onListenFailed: (error: unknown) => void): void {
    this.finishAttaching?.();
    const server = this.adapter?.getHttpServer() as (EventEmitter & { listening: boolean }) | undefined;
    server?.on?.(errorMonitor, (error: unknown) => server.listening || onListenFailed(error));
  }
}
