import { routeSettingsOf } from '../../decorators/route-settings.js';
import { read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { requestEventOf } from '../server/response-watcher.js';
import { wrapMethod } from '../wrap-method.js';
import { applicationOf } from './applications.js';
import { CONSUMER, consumerOf } from './interceptors-consumer.js';

// Nest has no hook before a route's guards, or between its pipes and its handler. Both are in the class that builds
// the function for each HTTP route.

type Route = (request: unknown, response: unknown, next: unknown) => unknown;
type Pipes = (
  args: unknown[],
  request: unknown,
  response: unknown,
  next: unknown,
) => Promise<unknown> | undefined;

interface RouterExecutionContext {
  readonly interceptorsContextCreator?: object;
}

type Create = (
  this: RouterExecutionContext,
  instance: object,
  method: () => unknown,
  ...rest: unknown[]
) => Route;
type CreatePipes = (this: RouterExecutionContext, ...args: unknown[]) => Pipes | null;

const routerConsumers = new WeakSet<object>();
let isBuilding = false;

/** Whether Nest is putting together an HTTP route right now, as opposed to a resolver or a message handler. */
export const isBuildingRoute = (): boolean => isBuilding;

/** Whether this `InterceptorsConsumer` runs the HTTP routes of an application that has the module. */
export const runsRoutes = (consumer: object): boolean => routerConsumers.has(consumer);

/** Imported by its path, and at run time, so that a Nest without that file still boots. */
export async function loadRouterClass(): Promise<unknown> {
  try {
    return (await import('@nestjs/core/router/router-execution-context.js')).RouterExecutionContext;
  } catch {
    return undefined;
  }
}

const trackRoutes = (create: Create): Create =>
  function (instance, method, ...rest) {
    const tracker = applicationOf(this.interceptorsContextCreator)?.tracker;
    const consumer = consumerOf(this);
    if (!tracker || !consumer) return create.call(this, instance, method, ...rest);
    routerConsumers.add(consumer);
    let route: Route;
    isBuilding = true;
    try {
      route = create.call(this, instance, method, ...rest);
    } finally {
      isBuilding = false;
    }

    const handler = { instance, method };
    const settings = routeSettingsOf(instance.constructor, method);
    return (request, response, next) => {
      const event = requestEventOf(response);
      if (!event) return route(request, response, next);
      tracker.takeOver(event);
      return event.runNextStep(() => {
        event.onRouteEntered(handler, settings);
        return route(request, response, next);
      });
    };
  };

const trackPipes = (createPipes: CreatePipes): CreatePipes =>
  function (...creationArgs) {
    const pipes = createPipes.apply(this, creationArgs);
    if (!pipes || !isBuilding) return pipes;
    return (args, request, response, next) => {
      const pending = pipes(args, request, response, next);
      const event = pending && requestEventOf(response);
      if (!event) return pending;
      event.onPipesPending();
      return pending.then(() => event.onPipesEnded());
    };
  };

/** Whether its instances have the two private members by which `trackRoutes` knows a route's application and consumer. */
function hasKnownMembers(routerClass: unknown): boolean {
  try {
    const probe = Reflect.construct(routerClass as new () => object, []);
    return 'interceptorsContextCreator' in probe && CONSUMER in probe;
  } catch {
    return false;
  }
}

export function attachToRouter(routerClass: unknown, check: BootCheck): void {
  const prototype = read(routerClass, 'prototype');
  const hasRoutes = check.has(
    hasKnownMembers(routerClass) && wrapMethod(prototype, 'create', trackRoutes),
    "Nest's RouterExecutionContext",
    'a timeout is answered without the exception filters, has no late_result and does not keep a handler from beginning, and events name no handler or stage',
  );
  if (!hasRoutes) return;
  check.has(
    wrapMethod(prototype, 'createPipesFn', trackPipes),
    "Nest's RouterExecutionContext.createPipesFn",
    'a handler can still begin after its request has timed out in a pipe, and a stop in a pipe has the stage `handler`',
  );
}
