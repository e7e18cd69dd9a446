import type { IncomingMessage } from 'node:http';
import { currentEvent } from '../../events/pending-event.js';
import type { RequestEvent } from '../../http/request-event.js';
import { urlDecoded } from '../../utils/url-decoding.js';
import { type Method, prototypeWith, wrapMethod } from '../wrap-method.js';
import { renewBodyCapture } from './response-body.js';
import { requestEventOf } from './response-watcher.js';

// Express calls every middleware, router and route through a `Layer`. Wrapping its two methods gives each of them
// the request's own event, and shows which templates the request has matched.

export interface Layer {
  readonly route?: { readonly path: unknown };
}

type Params = Record<string, string | string[]>;
type Request = IncomingMessage & { baseUrl?: string; params?: Params };
type HandleRequest = (this: Layer, request: Request, response: unknown, next: unknown) => void;
type HandleError = (this: Layer, error: unknown, request: Request, response: unknown, next: unknown) => void;

const moduleMiddleware = new WeakSet<Layer>();
/** For a request in a router that is mounted under parameters: each `baseUrl` that it has had, with its template. */
const mountTemplates = new WeakMap<Request, Map<string, string>>();

export function markAsMiddleware(layer: Layer): void {
  moduleMiddleware.add(layer);
}

export function templatesOf(layer: Layer): string[] {
  if (moduleMiddleware.has(layer)) return [];
  return [layer.route?.path].flat().filter((path) => typeof path === 'string');
}

/** Not every Express keeps the template that a router is mounted under, so each parameter's value is replaced by its name. */
function templateOf(mountPath: string, params: [string, string | string[]][]): string {
  const escapeSlash = (text: string): string => text.replaceAll('/', '%2F');
  let template = `${mountPath
    .split('/')
    .map((segment) => escapeSlash(urlDecoded(segment)))
    .join('/')}/`;
  for (const [name, given] of params.toReversed()) {
    const value = [given]
      .flat()
      .map((part) => escapeSlash(String(part)))
      .join('/');
    const asSegment = template.lastIndexOf(`/${value}/`);
    const start = asSegment === -1 ? template.lastIndexOf(value) : asSegment + 1;
    if (value && start !== -1)
      template = `${template.slice(0, start)}${Array.isArray(given) ? '*' : ':'}${name}${template.slice(start + value.length)}`;
  }
  return template.slice(0, -1);
}

function onMount(request: Request, base: string, event: RequestEvent): void {
  const params = Object.entries(request.params ?? {});
  const templates = mountTemplates.get(request) ?? new Map<string, string>();
  if (templates.has(base) || (params.length === 0 && templates.size === 0)) return;
  const [parentBase = '', parent = ''] =
    [...templates].findLast(([known]) => base.startsWith(`${known}/`)) ?? [];
  // With `mergeParams`, those of the outer routers are there too.
  const own = params.filter(([name]) => !parent.split('/').includes(`:${name}`));
  if (own.length === 0 && !parent) return;
  const template = parent + templateOf(base.slice(parentBase.length), own);
  mountTemplates.set(request, templates.set(base, template));
  event.details.onMounted(template);
}

function onLayer(layer: Layer, request: Request, event: RequestEvent): void {
  const { route } = layer;
  const base = request.baseUrl;
  if (route && !moduleMiddleware.has(layer) && typeof route.path === 'string')
    event.details.onRouteMatched(
      base ? (mountTemplates.get(request)?.get(base) ?? base) + route.path : route.path,
    );
  // Layers inside a route, which have a `method`, are skipped: their parameters are the route's and not a mount's.
  else if (base && !route && !('method' in layer)) onMount(request, base, event);
}

const handleInOwnEvent = (handle: HandleRequest): HandleRequest =>
  function (request, response, next) {
    const event = requestEventOf(response);
    if (!event) return handle.call(this, request, response, next);
    onLayer(this, request, event);
    renewBodyCapture(event.details.rawResponse);
    // `runNextStep` would do for both, but this spares every layer of every request a closure.
    if (currentEvent() === event) handle.call(this, request, response, next);
    else event.runNextStep(() => handle.call(this, request, response, next));
  };

const handleErrorInOwnEvent = (handle: HandleError): HandleError =>
  function (error, request, response, next) {
    const event = requestEventOf(response);
    if (!event) return handle.call(this, error, request, response, next);
    renewBodyCapture(event.details.rawResponse);
    event.runNextStep(() => handle.call(this, error, request, response, next));
  };

/** Takes any layer, to get at their class. The names in snake case are those of Express 4. */
export function attachToLayers(layer: Layer | undefined): boolean {
  const wrap = (names: string[], wrapper: (original: never) => Method<never>): boolean =>
    names.some((name) => wrapMethod(prototypeWith(layer, name), name, wrapper as never));
  return (
    // Even a middleware's layer has this member.
    layer !== undefined &&
    'route' in layer &&
    wrap(['handleRequest', 'handle_request'], handleInOwnEvent) &&
    wrap(['handleError', 'handle_error'], handleErrorInOwnEvent)
  );
}
