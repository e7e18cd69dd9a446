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
    // Asked of the event, not of the run: after the timeout no route's handler may begin.
    run.event.onHandlerStarting();
  } catch (timeoutError) {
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
    if (state.timeoutError) return subscriber.error(state.timeoutError);
    run.addTimeoutListener(
      AsyncResource.bind(() => {
        if (subscriber.closed) return;
        event.onObservableDropped();
        subscriber.error(state.timeoutError);
      }),
    );
    return watched.subscribe(subscriber);
  });
}
