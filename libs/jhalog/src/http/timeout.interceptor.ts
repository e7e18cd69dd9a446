import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { NEVER, type Observable, type SchedulerLike, Subscription, throwError, timeout } from 'rxjs';
import { mainError } from '../errors/error-fields.js';
import { activeTrace } from '../event/trace.js';
import type { AccessEvent } from './access-event.js';
import type { Door } from './door.js';
import { observeGraphql } from './graphql.js';

/**
 * Runs the RxJS timeout on the request's own deadline, whatever delay it asks for. That deadline counts from arrival
 * and also drives the 504 outside handlers, so the two cannot race. And the timeout is scheduled for exactly as long
 * as the handler runs, which tells the event when that ends.
 */
class DeadlineScheduler implements SchedulerLike {
  constructor(private readonly event: AccessEvent) {}

  now(): number {
    return Date.now();
  }

  schedule(work: (this: never, state: never) => void): Subscription {
    const { event } = this;
    const subscription = new Subscription(() => {
      event.interceptorTimeout = undefined;
      if (event.aborted) event.endIfDone();
    });
    event.interceptorTimeout = work.bind(subscription as never) as () => void;
    return subscription;
  }
}

const timeoutOf = (event: AccessEvent): Observable<never> => throwError(() => mainError(event.errors ?? []));

/** The global interceptor: it ends a handler that is too slow, with a 504 that filters see. */
export class TimeoutInterceptor implements NestInterceptor {
  constructor(private readonly door: Door) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (context.getType() !== 'http') {
      const request = observeGraphql(context);
      return request?.timedOut ? timeoutOf(request) : next.handle();
    }
    const event = this.door.eventOf(context.getArgByIndex(1));
    if (!event) return next.handle();
    // The client has had its 504, so the handler does not begin.
    if (event.timedOut) return NEVER;

    event.handler = context;
    if (event.trace?.spanId === undefined) event.trace = activeTrace() ?? event.trace;
    return next
      .handle()
      .pipe(timeout({ each: 1, scheduler: new DeadlineScheduler(event), with: () => timeoutOf(event) }));
  }
}
