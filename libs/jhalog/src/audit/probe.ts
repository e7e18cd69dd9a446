import { UnauthorizedException } from '@nestjs/common';
import { catchError, defaultIfEmpty, EMPTY, isObservable, of, tap, throwError } from 'rxjs';
import type { JhalogEvent } from '../events/jhalog-event.js';
import type { RouteCall, RouteCalls } from '../platform/audit/route-calls.js';
import type { Route } from '../platform/audit/routes.js';
import type { Call } from '../platform/nest/interceptors-consumer.js';
import { handlerName, type HandlerRef, isSseHandler, usesRawResponse } from '../platform/nest/metadata.js';
import { read } from '../utils/safe-read.js';
import type { Credential, Headers } from './credentials.js';

export type FailureSite = 'guard' | 'dependency' | 'handler';

/** What a probe sends, and what happens to it inside the application. */
export interface ProbePlan {
  /** Whether the route's guards decide. If not, they are passed by. */
  readonly runsGuards: boolean;
  readonly headers: Headers;
  readonly credentials?: readonly Credential[];
  readonly failure?: { readonly site: FailureSite; readonly marker: string };
  /** In the handler's place, answers as a login does to a wrong password. */
  readonly refusesLogin?: boolean;
  /** In the handler's place, returns nothing, as a `void` handler does. Interceptors take that for a result. */
  readonly returns?: boolean;
  /** Sets `request.user`, as the guards that are passed by would have. */
  readonly setsUser?: boolean;
  /** Comes from an address that no other probe has. */
  readonly hasOwnAddress?: boolean;
  readonly path?: string;
  readonly query?: string;
  readonly body?: string;
}

export interface Reply {
  readonly status: number;
  readonly headers: Record<string, unknown>;
  readonly body: string;
}

const USER_ID = 'jhalog-audit';
const KEEPS_RESULTS = /cach|memo(?!ry)|idempot/i;

/** By the source of its class and of its method, which may be inherited. */
const mayKeepResult = (interceptor: object): boolean =>
  [read(interceptor, 'constructor'), read(interceptor, 'intercept')].some((code) =>
    KEEPS_RESULTS.test(String(code)),
  );

const madeUpUser = (): object => ({ id: USER_ID, sub: USER_ID, userId: USER_ID, roles: [] });

function plantedError({ site, marker }: NonNullable<ProbePlan['failure']>): Error {
  const isDependency = site === 'dependency';
  const message = `${isDependency ? 'connect ECONNREFUSED, planted' : 'A failure planted'} by the audit: ${marker}`;
  const error = new Error(message);
  // With the marker in a frame too, a reply that shows only the frames is found.
  error.stack = `Error: ${message}\n    at ${site} (${marker}.js:1:1)`;
  return isDependency ? Object.assign(error, { code: 'ECONNREFUSED', syscall: 'connect' }) : error;
}

/** One request of the audit's, and all that was seen of it. */
export class Probe implements RouteCalls {
  /** Nothing, if no answer came in time. */
  reply: Reply | undefined;
  /** Its access event, and those that it led to. */
  readonly events: JhalogEvent[] = [];
  hasReachedRoute = false;
  /** The handler that the router chose, if it is not the route's. */
  otherHandler: string | undefined;
  /** The class of the last guard that was asked. */
  lastGuard = '';
  /** Set if a guard returned false, or threw `error`. */
  guardRefusal: { error?: unknown } | undefined;
  hasPassedGuards = false;
  /** Whether it came out of the guards with a `request.user`. */
  hasUser = false;
  hasReachedHandlerPlace = false;
  hasFailed = false;

  constructor(
    readonly route: Route,
    readonly plan: ProbePlan,
    private readonly answer: (response: unknown) => void,
  ) {}

  get accessEvent(): JhalogEvent | undefined {
    return this.events.find(({ type }) => type === 'access');
  }

  /** Whether interceptors have met what no real request would show them: a made-up user or result. */
  get isStaged(): boolean {
    return this.hasPassedGuards && (!this.plan.runsGuards || this.plan.returns === true);
  }

  async onGuards(handler: HandlerRef, runGuards: Parameters<RouteCalls['onGuards']>[1]): Promise<unknown> {
    this.onRoute(handler);
    if (this.plan.failure?.site === 'guard') this.fail();
    if (!this.plan.runsGuards) return true;
    try {
      const isAllowed = await runGuards((name) => (this.lastGuard = name));
      if (!isAllowed) this.guardRefusal = {};
      return isAllowed;
    } catch (error) {
      this.guardRefusal = { error };
      throw error;
    }
  }

  onInterceptors(
    { handler, interceptors, request, response }: RouteCall,
    run: (call: Call) => Promise<unknown>,
  ): unknown {
    this.onRoute(handler);
    // On a route without guards, this is where a guard's error would come from.
    if (this.plan.failure?.site === 'guard') this.fail();
    this.hasPassedGuards = true;
    this.hasUser = Boolean(read(request, 'user'));
    if (this.plan.setsUser && !this.hasUser) Reflect.set(request as object, 'user', madeUpUser());
    const isStream = isSseHandler(handler.method);
    const returns = this.plan.returns === true && !isStream && !interceptors.some(mayKeepResult);
    const result = run(() => this.standIn(returns));
    if (this.plan.failure || isStream) return result;
    // An interceptor that awaits the result rejects for lack of a value.
    return result
      .catch((error: unknown) => throwError(() => error))
      .then((outcome) => this.endWithoutValue(outcome, handler, response));
  }

  /** Unless it `returns`, it succeeds with no value at all: a cache would keep one and serve it to real clients. */
  private async standIn(returns: boolean): Promise<unknown> {
    this.hasReachedHandlerPlace = true;
    if (this.plan.failure) this.fail();
    if (this.plan.refusesLogin) throw new UnauthorizedException();
    return returns ? undefined : EMPTY;
  }

  /** Outside the interceptors, makes an ordinary empty answer of the stand-in's lack of a value. */
  private endWithoutValue(outcome: unknown, handler: HandlerRef, response: unknown): unknown {
    if (!isObservable(outcome)) return outcome;
    return outcome.pipe(
      catchError((error: unknown) =>
        read(error, 'name') === 'EmptyError' ? of(undefined) : throwError(() => error),
      ),
      defaultIfEmpty(undefined),
      tap(() => usesRawResponse(handler) && this.answer(response)),
    );
  }

  private onRoute(handler: HandlerRef): void {
    const { controller, methodName } = this.route;
    const { instance, method } = handler;
    const isRoute =
      instance.constructor === controller.constructor &&
      (read(instance, methodName) === method || method.name === methodName);
    if (isRoute) return void (this.hasReachedRoute = true);
    this.otherHandler = handlerName(handler);
    throw new Error("The audit's request was meant for another route.");
  }

  private fail(): never {
    this.hasFailed = true;
    throw plantedError(this.plan.failure!);
  }
}
