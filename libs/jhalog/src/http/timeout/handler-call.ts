import { AsyncResource } from 'node:async_hooks';
import { isObservable, Observable, tap } from 'rxjs';
import { inEventContext } from '../../events/in-event-context.js';
import type { RequestEvent } from '../request-event.js';

/**
 * Runs a route's pipes and handler, inside all interceptors. Those see the handler's own outcome, or the 504 if the
 * handler does not begin or its Observable is dropped.
 */
export function callHandler(event: RequestEvent, pipesAndHandler: () => Promise<unknown>): Promise<unknown> {
  const { routeNumber } = event;
  try {
    event.onHandlerStarting();
  } catch (timeoutError) {
    return Promise.reject(timeoutError);
  }
  return pipesAndHandler().then(
    (result) => {
      if (isObservable(result)) return untilTimeout(event, routeNumber, result);
      event.onHandlerEnded(routeNumber);
      return result;
    },
    (error: unknown) => {
      onHandlerFailed(event, routeNumber, error);
      throw error;
    },
  );
}

/** Recorded here, the error is in the event even if an interceptor replaces or swallows it. */
function onHandlerFailed(event: RequestEvent, routeNumber: number, error: unknown): void {
  if (event.state.timeoutError) event.recordLateError(error);
  else event.recordError(error);
  event.onHandlerEnded(routeNumber);
}

function untilTimeout(
  event: RequestEvent,
  routeNumber: number,
  result: Observable<unknown>,
): Observable<unknown> {
  const watched = inEventContext(event, result).pipe(
    tap({
      error: (error: unknown) => onHandlerFailed(event, routeNumber, error),
      complete: () => event.onHandlerEnded(routeNumber),
    }),
  );
  return new Observable((subscriber) => {
    const { state } = event;
    if (state.timeoutError) return subscriber.error(state.timeoutError);
    event.addTimeoutListener(
      routeNumber,
      AsyncResource.bind(() => {
        if (subscriber.closed) return;
        event.onObservableDropped();
        subscriber.error(state.timeoutError);
      }),
    );
    return watched.subscribe(subscriber);
  });
}
