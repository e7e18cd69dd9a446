import { errorMonitor } from 'node:events';
import {
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
  StreamableFile,
} from '@nestjs/common';
import { Observable, throwError, timeout } from 'rxjs';
import { requestEventOf } from '../../platform/server/response-watcher.js';
import type { RoutedEvent, RouteRun } from '../route-run.js';
import { DeadlineScheduler } from './deadline.scheduler.js';

/**
 * The global interceptor, outermost on every HTTP route but those with `@Sse()`. Its RxJS `timeout` hands the 504 to
 * the exception filters.
 */
export class TimeoutInterceptor implements NestInterceptor {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const run = requestEventOf(context.getArgByIndex(1))?.routeRun;
    return run ? withTimeout(run, next.handle()) : next.handle();
  }
}

const failWithTimeout = ({ meta }: { meta: RoutedEvent }): Observable<never> =>
  throwError(() => meta.state.timeoutError);

export function withTimeout(run: RouteRun, source: Observable<unknown>): Observable<unknown> {
  const scheduler = new DeadlineScheduler(run);
  // The scheduler ignores the delay in `first`, and fires at the request's deadline.
  return timeout({ first: 0, scheduler, with: failWithTimeout, meta: run.event })(lastValueOf(run, source));
}

/**
 * The last value of `source`, which is the one that Nest sends. After the timeout it stays subscribed and emits
 * nothing, so that the application's interceptors still get to commit or roll back.
 */
function lastValueOf(run: RouteRun, source: Observable<unknown>): Observable<unknown> {
  return new Observable((subscriber) => {
    const { event } = run;
    const { state } = event;
    let last: { value: unknown } | undefined;
    run.onInterceptorsStarted();
    const subscription = source.subscribe({
      next(value) {
        last = { value };
        if (value instanceof StreamableFile) watchFile(event, value);
      },
      error(error: unknown) {
        run.onInterceptorsEnded({ error });
        if (!state.timeoutError) subscriber.error(error);
      },
      complete() {
        run.onInterceptorsEnded();
        if (state.timeoutError) return closeUnsentFile(last?.value);
        if (last) subscriber.next(last.value);
        subscriber.complete();
      },
    });
    return () => {
      if (state.timeoutError) return;
      run.onInterceptorsEnded();
      // After a hang-up, this is called from the socket.
      event.runAsCurrent(() => subscription.unsubscribe());
    };
  });
}

/** The platforms answer the failure of a file's stream themselves, without asking any filter. */
function watchFile(event: RoutedEvent, file: StreamableFile): void {
  file
    .getStream()
    ?.once?.(errorMonitor, (error: unknown) => event.state.abortedBy || event.recordError(error));
}

function closeUnsentFile(value: unknown): void {
  if (value instanceof StreamableFile)
    value
      .getStream()
      ?.on?.('error', () => undefined)
      .destroy();
}
