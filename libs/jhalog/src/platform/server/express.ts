import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { RequestTracker } from '../../http/request-tracker.js';
import { read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { attachToLayers, type Layer, markAsMiddleware, templatesOf } from './express-layers.js';

type Handle = (this: unknown, request: IncomingMessage, response: ServerResponse, next?: unknown) => void;

interface ExpressApp {
  handle?: Handle;
}

/** Express 4 keeps its router in `_router`, and throws if `router` is read. */
function layersOf(app: ExpressApp): Layer[] {
  const stack = read(read(app, '_router') ?? read(app, 'router'), 'stack');
  return Array.isArray(stack) ? stack : [];
}

/** Nest mounts module middleware as routes too, which are no templates of the application's. */
function markModuleMiddleware(adapter: AbstractHttpAdapter, app: ExpressApp): void {
  const createFactory = adapter.createMiddlewareFactory.bind(adapter);
  adapter.createMiddlewareFactory = async (method) => {
    const mount = await createFactory(method);
    return (path, middleware) => {
      const before = layersOf(app).length;
      const result: unknown = mount(path, middleware);
      for (const layer of layersOf(app).slice(before)) markAsMiddleware(layer);
      return result;
    };
  };
}

/** Returns what is left to do once the routes are in place: reading the router earlier would freeze its settings. */
export function attachToExpress(
  adapter: AbstractHttpAdapter,
  tracker: RequestTracker,
  check: BootCheck,
): () => void {
  const app = adapter.getInstance<ExpressApp>();
  const { handle } = app;
  if (!check.has(handle, "Express's app.handle", 'no access events are written')) return () => undefined;

  // Every request passes `handle`, whether it comes from a server, supertest or a serverless adapter.
  app.handle = (request, response, next) =>
    tracker.track(request, response, (event) => {
      if (event && !response.headersSent) response.setHeader(tracker.settings.requestIdHeader, event.id);
      handle!.call(app, request, response, next);
    });
  tracker.builder.addressOf = ({ request }) => (request as { ip?: string }).ip;
  markModuleMiddleware(adapter, app);

  return () => {
    const layers = layersOf(app);
    for (const template of layers.flatMap(templatesOf)) tracker.builder.secretPaths.addTemplate(template);
    check.has(
      attachToLayers(layers[0]),
      "The Layer of Express's router",
      "events have no route, a secret parameter in a path may not be masked, and middleware after a connection pool's callback can see another request's event",
    );
  };
}
