import { AsyncResource } from 'node:async_hooks';
import type { ExecutionContext } from '@nestjs/common';
import { isObservable, Observable, throwError } from 'rxjs';
import type { TimeoutInterceptor } from './timeout.interceptor.js';

const RESOLVED = Promise.resolve();

/**
 * Runs the global interceptor on a route that has no other, and gives Nest what it would get without any: the
 * handler's value, or an Observable. Nest's chain of interceptors would cost more than the rest of the timeout.
 */
export function runOnlyInterceptor(
  interceptor: TimeoutInterceptor,
  context: ExecutionContext,
  handler: () => Promise<unknown>,
): Promise<unknown> {
  const intercept = (source: Observable<unknown>): Observable<unknown> =>
    interceptor.intercept(context, { handle: () => source });
  const outcome = new Observable((subscriber) => {
    handler().then(
      (result) => {
        subscriber.next(result);
        subscriber.complete();
      },
      (error: unknown) => subscriber.error(error),
    );
  });
  return new Promise((resolve) => {
    // As in Nest's chain, the handler starts in a microtask. An error that it throws after `res.end()` then arrives
    // before the response's `finish`, and so is in the event.
    void RESOLVED.then(() => {
      intercept(outcome).subscribe({
        // Nest must be the one to subscribe to a handler's Observable, since it unsubscribes at a hang-up. The
        // interceptor has ended by then, so it is run again around that Observable.
        next: (result) => resolve(isObservable(result) ? inCurrentContext(intercept(result)) : result),
        // After the 504, the handler may still return a stream, such as an open file. Nest 12 destroys that stream if
        // the 504 came as a failing Observable, but would leave it open after a rejected promise.
        error: (error: unknown) => resolve(throwError(() => error)),
      });
    });
  });
}

/** Nest subscribes from its own async context, which lacks what the handler has entered with `enterWith`. */
function inCurrentContext(source: Observable<unknown>): Observable<unknown> {
  const context = new AsyncResource('jhalog');
  return new Observable((subscriber) => context.runInAsyncScope(() => source.subscribe(subscriber)));
}
