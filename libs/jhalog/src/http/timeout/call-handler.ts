import { AsyncResource } from 'node:async_hooks';
import { isObservable, Observable, tap } from 'rxjs';
import { inEventContext } from '../../events/in-event-context.js';
import type { RouteRun } from '../route-run.js';

/**
 * Runs a route's pipes and handler, inside all interceptors. Those see the handler's own outcome, or the 504 if the
 * handler does not begin or its Observable is dropped.
 */
export function callHandler(run: RouteRun, pipesAndHandler: () => Promise<unknown>): Promise<unknown> {
  try {
    // It throws after the timeout, even if `next()` has passed the request on to another route.
    run.event.onHandlerStarting();
  } catch (timeoutError) {
    run.onHandlerSkippedOrDropped();
    return Promise.reject(timeoutError);
  }
  return pipesAndHandler().then(
    (result) => {
      if (isObservable(result)) return untilTimeout(run, result);
      run.onHandlerEnded();
      return result;
    },
    (error: unknown) => {
      run.onHandlerFailed(error);
      throw error;
    },
  );
}

function untilTimeout(run: RouteRun, result: Observable<unknown>): Observable<unknown> {
  const { event } = run;
  const watched = inEventContext(event, result).pipe(
    tap({
      error: (error: unknown) => run.onHandlerFailed(error),
      complete: () => run.onHandlerEnded(),
    }),
  );
  return new Observable((subscriber) => {
    const { state } = event;
    const stop = (): void => {
      run.onHandlerSkippedOrDropped();
      subscriber.error(state.timeoutError);
    };
    if (state.timeoutError) return stop();
    run.addTimeoutListener(
      AsyncResource.bind(() => {
        if (subscriber.closed) return;
        event.onObservableDropped();
        stop();
      }),
    );
    return watched.subscribe(subscriber);
  });
}
