import { type CanActivate, RequestMethod } from '@nestjs/common';
import { requireInternal } from '../../audit/audit-error.js';
import { read } from '../../utils/safe-read.js';
import { type Call, consumerOf, INTERCEPT, type Intercept } from '../nest/interceptors-consumer.js';
import type { HandlerRef } from '../nest/metadata.js';
import { wrapMethod } from '../wrap-method.js';
import type { NestApplicationInternals } from './application.js';

// All HTTP routes of an application, request-scoped ones too, share one `GuardsConsumer` and one
// `InterceptorsConsumer`, whose methods they look up at each request. The second is given the pipes and the handler
// as one function, and a function that is never called cannot run a handler.

/** A request that has passed the guards. `request` and `response` are the platform's. */
export interface RouteCall {
  readonly handler: HandlerRef;
  readonly interceptors: readonly object[];
  readonly request: unknown;
  readonly response: unknown;
}

/** Decides what becomes of one request at the two points. */
export interface RouteCalls {
  /** Not called on a route without guards. `onGuard` hears of each guard as it is asked. */
  onGuards(
    handler: HandlerRef,
    runGuards: (onGuard: (name: string) => void) => Promise<unknown>,
  ): Promise<unknown>;
  /** `runInterceptors` takes what runs in the place of the pipes and the handler. */
  onInterceptors(call: RouteCall, runInterceptors: (call: Call) => Promise<unknown>): unknown;
}

type Method = HandlerRef['method'];
type TryActivate = (
  this: object,
  guards: CanActivate[],
  args: unknown[],
  instance: object,
  method: Method,
  type: string,
) => Promise<unknown>;

interface RouteFactory {
  create(...args: unknown[]): (request: object, response: object, next: () => void) => Promise<unknown>;
}

/** By Node's request. The wrappers stay after the audit, since a slow guard may let one of its requests go on late. */
const takenOver = new WeakMap<object, RouteCalls>();
let forOtherRequests: RouteCalls | undefined;

export function takeOverRequest(request: object, calls: RouteCalls): void {
  takenOver.set(request, calls);
}

/** In the command's process no request at all reaches a handler, even one that the entry file sends to itself. */
export function takeOverOtherRequests(calls: RouteCalls): void {
  forOtherRequests = calls;
}

/** Takes Node's request or Fastify's. */
export function routeCallsOf(request: unknown): RouteCalls | undefined {
  return (
    takenOver.get(request as object) ?? takenOver.get(read(request, 'raw') as object) ?? forOtherRequests
  );
}

const takeOverGuards = (tryActivate: TryActivate): TryActivate =>
  function (guards, args, instance, method, type) {
    const run = (given: CanActivate[]): Promise<unknown> =>
      tryActivate.call(this, given, args, instance, method, type);
    const calls = routeCallsOf(args[0]);
    if (!calls) return run(guards);
    return calls.onGuards({ instance, method }, (onGuard) =>
      run(
        guards.map((guard) => ({
          canActivate(context) {
            onGuard(guard.constructor.name);
            return guard.canActivate(context);
          },
        })),
      ),
    );
  };

const takeOverHandlers = (intercept: Intercept): Intercept =>
  function (interceptors, args, instance, method, call, type) {
    const run = async (given: Call): Promise<unknown> =>
      intercept.call(this, interceptors, args, instance, method, given, type);
    const [request, response] = args;
    const calls = routeCallsOf(request);
    if (calls)
      return calls.onInterceptors(
        { handler: { instance, method }, interceptors, request, response },
        run,
      ) as Promise<unknown>;
    return intercept.call(this, interceptors, args, instance, method, call, type);
  };

/** Puts the wrappers in place, and proves on a route of its own, built before them, that they stop a handler. */
export async function attachToRouteCalls(app: NestApplicationInternals): Promise<void> {
  const factory = read(read(app.routesResolver, 'routerExplorer'), 'executionContextCreator') as RouteFactory;
  let wasStopped = false;
  class Trial {
    handle(): void {
      wasStopped = false;
    }
  }
  try {
    const route = factory.create(new Trial(), Trial.prototype.handle, 'handle', '', RequestMethod.GET);
    const isWrapped =
      wrapMethod(read(factory, 'guardsConsumer'), 'tryActivate', takeOverGuards) &&
      wrapMethod(consumerOf(factory), INTERCEPT, takeOverHandlers);
    const request = {};
    takeOverRequest(request, {
      onGuards: async () => true,
      onInterceptors() {
        wasStopped = true;
        throw new Error('The trial ends here.');
      },
    });
    const response = { status: () => response, code: () => response };
    if (isWrapped) await route(request, response, () => undefined);
  } catch {
    // `wasStopped` tells the planned end from any other.
  }
  requireInternal(wasStopped, "The way in which Nest's router calls guards and interceptors");
}
