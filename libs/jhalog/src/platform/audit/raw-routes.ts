import { subscribe } from 'node:diagnostics_channel';
import { AuditError, requireInternal } from '../../audit/audit-error.js';
import { IS_NOT_FOUND_HANDLER } from '../../jhalog.constants.js';
import type { RuntimeHandle } from '../../runtime-handle.js';
import { read, readString } from '../../utils/safe-read.js';
import type { Layer } from '../server/express-layers.js';
import { wrapMethod } from '../wrap-method.js';
import type { NestApplicationInternals } from './application.js';
import { routeCallsOf } from './route-calls.js';
import type { Route } from './routes.js';
import { REQUEST_CLASS, ROUTE_CONTEXT, symbolOf } from '../server/fastify-symbols.js';

// A route that was added to Express or Fastify directly has no place for a stand-in, and its path may match one that
// is meant for a controller. So the audit's requests are kept out of every such route.

interface ExpressLayer extends Layer {
  readonly name?: string;
  readonly handle: object;
  readonly route?: { path: unknown; stack: ExpressLayer[]; methods: Record<string, boolean> };
}

type HandleRequest = (this: ExpressLayer, request: object, response: object, next: () => void) => void;

interface HandlerStart {
  readonly request: Record<symbol, object> & { server: object };
  readonly route: { url: string; method: string | string[] };
}

/** Nest copies a handler's metadata, such as this key, onto the function that it registers. */
const PATH_KEY = 'path';
/** For each Fastify root instance, the methods and templates of its controllers' routes. */
const controllerRoutes = new WeakMap<object, Set<string>>();
let hasSubscribed = false;

function stackOf(router: unknown): ExpressLayer[] {
  const stack = read(router, 'stack');
  return Array.isArray(stack) ? stack : [];
}

const skipLayer = (handle: HandleRequest): HandleRequest =>
  function (request, response, next) {
    if (routeCallsOf(request)) next();
    else handle.call(this, request, response, next);
  };

function blockOnExpress(app: NestApplicationInternals, { templatesOf }: RuntimeHandle): string[] {
  const express = app.getHttpAdapter().getInstance<object>();
  const isNests = ({ handle }: ExpressLayer): boolean =>
    Reflect.hasMetadata(PATH_KEY, handle) || IS_NOT_FOUND_HANDLER in handle;
  const names: string[] = [];
  const block = (layer: ExpressLayer): void => {
    const isWrapped = ['handleRequest', 'handle_request'].some((name) => wrapMethod(layer, name, skipLayer));
    requireInternal(isWrapped, "The Layer of Express's router");
  };

  const layers = stackOf(read(express, '_router') ?? read(express, 'router'));
  requireInternal(layers.length > 0, "The stack of Express's router");
  const seen = new Set(layers);
  for (const layer of seen) {
    const { route } = layer;
    // The routes of a mounted Express application cannot be seen from here, so all of it is left out.
    if (layer.name === 'mounted_app' || typeof read(layer.handle, 'listen') === 'function') {
      block(layer);
      names.push('ALL (a mounted Express application)');
    } else if (!route) {
      for (const inner of stackOf(layer.handle)) seen.add(inner);
    } else {
      const isMiddleware = typeof route.path === 'string' && templatesOf(layer).length === 0;
      if (isMiddleware || route.stack.every(isNests)) continue;
      block(layer);
      const [method = 'all', ...more] = Object.keys(route.methods);
      names.push(`${more.length > 0 ? 'ALL' : method.replace('_', '').toUpperCase()} ${String(route.path)}`);
    }
  }
  return names;
}

/** Fastify publishes this right before it reads the handler from the request's route context. */
function onFastifyHandler(message: unknown): void {
  const { request, route } = message as HandlerStart;
  if (!routeCallsOf(request)) return;
  const known = controllerRoutes.get(request.server);
  if (['ALL', route.method].flat().some((method) => known?.has(`${method} ${route.url}`))) return;
  const key = symbolOf(request, ROUTE_CONTEXT)!;
  const refuse = (_: unknown, reply: { code(status: number): { send(): void } }): void =>
    reply.code(501).send();
  request[key] = Object.create(request[key]!, { handler: { value: refuse } }) as object;
}

/** The tree that `printRoutes` draws has four columns for each level, and one part of a path on each line. */
function printedRoutes(tree: string): string[] {
  const parts: string[] = [];
  // A route that begins with no slash, such as the `*` of CORS, gives the tree a root with this label.
  const lines = tree.replace('(empty root node)', '').split('\n');
  return lines.flatMap((line) => {
    const [, indent = '', part, methods = ''] = /^([^├└]*)[├└]── (\S*)(?: \(([A-Z, -]+)\))?/.exec(line) ?? [];
    if (part === undefined) return [];
    parts.splice(indent.length / 4, Infinity, part);
    return (methods.match(/[A-Z-]+/g) ?? []).map((method) => `${method} ${parts.join('')}`);
  });
}

function blockOnFastify(fastify: object, routes: readonly Route[]): string[] {
  const requestKey = symbolOf(fastify, REQUEST_CLASS);
  const requestClass = requestKey && read(fastify, requestKey);
  requireInternal(
    Number.parseInt(readString(fastify, 'version') ?? '', 10) >= 5 &&
      typeof requestClass === 'function' &&
      symbolOf(Reflect.construct(requestClass, ['id', {}, {}, {}, {}, {}]) as object, ROUTE_CONTEXT),
    "Fastify's route context",
  );
  const names = routes.map(({ method, platformTemplate }) => `${method} ${platformTemplate}`);
  controllerRoutes.set(fastify, new Set(names));
  if (!hasSubscribed) subscribe('tracing:fastify.request.handler:start', onFastifyHandler);
  hasSubscribed = true;

  const shapeOf = (name: string): string => name.replace(/:[^/]*/g, ':').replace(/\/?\*.*|\/:?$/, '');
  const shapes = new Set(names.map(shapeOf));
  const printed = (fastify as { printRoutes(options: object): string }).printRoutes({ commonPrefix: true });
  return printedRoutes(printed).filter(
    (name) =>
      // Fastify adds a HEAD for each GET, and CORS one OPTIONS for all paths.
      !/^(?:HEAD|OPTIONS) /.test(name) &&
      !shapes.has(shapeOf(name)) &&
      !shapes.has(shapeOf(name.replace(/^\S+/, 'ALL'))),
  );
}

/** Returns the names of the routes that are blocked. It can be called again, for those that were added since. */
export async function blockRawRoutes(
  app: NestApplicationInternals,
  handle: RuntimeHandle,
  routes: readonly Route[],
): Promise<string[]> {
  const adapter = app.getHttpAdapter();
  const type = adapter.getType();
  if (type === 'express') return blockOnExpress(app, handle);
  if (type !== 'fastify') throw new AuditError(`The audit runs on Express and Fastify, not on "${type}".`);
  const fastify = adapter.getInstance<{ ready(): Promise<unknown> }>();
  await fastify.ready();
  return blockOnFastify(fastify, routes);
}
