import { type SchedulerAction, type SchedulerLike, Subscription } from 'rxjs';
import type { RouteRun } from '../route-run.js';

/** What RxJS expects as `this` in scheduled work. A request has one deadline, so nothing can be scheduled again. */
class OneShotAction<State> extends Subscription implements SchedulerAction<State> {
  schedule(): Subscription {
    return Subscription.EMPTY;
  }
}

/**
 * An RxJS scheduler that runs work at a request's deadline. The deadline counts from arrival and also ends requests
 * that are stuck outside a handler, so a second timer for the interceptor would race it.
 */
export class DeadlineScheduler implements SchedulerLike {
  constructor(private readonly run: RouteRun) {}

  now(): number {
    return Date.now();
  }

  /** There is nothing to unsubscribe from, since the run drops the work when its interceptors end. */
  schedule<State>(
    work: (this: SchedulerAction<State>, state: State) => void,
    _delay?: number,
    state?: State,
  ): Subscription {
    this.run.addTimeoutListener(() => work.call(new OneShotAction(), state as State));
    return Subscription.EMPTY;
  }
}
