import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { currentEvent } from '../event/open-event.js';
import { read, readString } from '../format/error-text.js';
import type { Door } from './door.js';

type Handle = (request: IncomingMessage, response: ServerResponse, next?: unknown) => void;

interface ExpressApp {
  handle: Handle;
  route(path: unknown): { dispatch: Handle };
}

/** Nest mounts module middleware as routes too. They are no template of the application's. */
function whileMountingMiddleware(adapter: AbstractHttpAdapter): { readonly active: boolean } {
  const state = { active: false };
  const createFactory = adapter.createMiddlewareFactory.bind(adapter);
  adapter.createMiddlewareFactory = async (method) => {
    const mount = await createFactory(method);
    return (path, middleware) => {
      state.active = true;
      try {
        return mount(path, middleware);
      } finally {
        state.active = false;
      }
    };
  };
  return state;
}

/** Every request passes Express's `handle`, whether it comes from a server, supertest or a serverless adapter. */
export function attachToExpress(adapter: AbstractHttpAdapter, door: Door): void {
  const app = adapter.getInstance<ExpressApp>();
  const { handle, route: createRoute } = app;
  const { requestIdHeader } = door.settings;

  app.handle = (request, response, next) => {
    const event = door.open(request, response);
    if (!event) return handle.call(app, request, response, next);
    if (!response.headersSent) response.setHeader(requestIdHeader, event.id);
    event.enter(() => handle.call(app, request, response, next));
  };

  const mounting = whileMountingMiddleware(adapter);
  const middlewareRoutes = new WeakSet<object>();
  app.route = (path) => {
    const route = createRoute.call(app, path);
    const { dispatch } = route;
    const template = mounting.active || typeof path !== 'string' ? undefined : path;
    if (mounting.active) middlewareRoutes.add(route);
    route.dispatch = (request, response, next) => {
      const event = door.watcher.eventOf(response);
      if (event && template) event.route = template;
      // Middleware that goes on from a pooled callback arrives without the context, or with another request's.
      if (!event || currentEvent() === event) dispatch.call(route, request, response, next);
      else event.enter(() => dispatch.call(route, request, response, next));
    };
    return route;
  };

  door.reporter.platform = {
    routeOf({ request }) {
      const route = read(request, 'route') as object | undefined;
      const path = route && !middlewareRoutes.has(route) ? readString(route, 'path') : undefined;
      return path && (readString(request, 'baseUrl') ?? '') + path;
    },
    addressOf: ({ request }) => readString(request, 'ip'),
  };
}
