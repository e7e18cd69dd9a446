import {
  type MonoTypeOperatorFunction,
  type Observable,
  type SchedulerLike,
  Subscription,
  throwError,
  timeout,
} from 'rxjs';
import { mainError } from '../errors/error-fields.js';
import type { AccessEvent } from './access-event.js';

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

export const timeoutOf = (event: AccessEvent): Observable<never> =>
  throwError(() => mainError(event.errors ?? []));

export function untilDeadline<Value>(event: AccessEvent): MonoTypeOperatorFunction<Value> {
  return timeout({ each: 1, scheduler: new DeadlineScheduler(event), with: () => timeoutOf(event) });
}
