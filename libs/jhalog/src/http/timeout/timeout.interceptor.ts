import { errorMonitor } from 'node:events';
import {
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
  StreamableFile,
} from '@nestjs/common';
import { Observable, throwError, timeout } from 'rxjs';
import { requestEventOf } from '../../platform/server/response-watcher.js';
import type { RequestEvent } from '../request-event.js';
import { DeadlineScheduler } from './deadline.scheduler.js';

/** The global interceptor, outermost on every HTTP route. Its RxJS `timeout` hands the 504 to the exception filters. */
export class TimeoutInterceptor implements NestInterceptor {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const event = requestEventOf(context.getArgByIndex(1));
    return event ? withTimeout(event, next.handle()) : next.handle();
  }
}

const failWithTimeout = ({ meta }: { meta: RequestEvent }): Observable<never> =>
  throwError(() => meta.state.timeoutError);

export function withTimeout(event: RequestEvent, source: Observable<unknown>): Observable<unknown> {
  const scheduler = new DeadlineScheduler(event);
  // The scheduler ignores the delay in `first`, and fires at the request's deadline.
  return timeout({ first: 0, scheduler, with: failWithTimeout, meta: event })(lastValueOf(event, source));
}

/**
 * The last value of `source`, which is the one that Nest sends. After the timeout it stays subscribed and emits
 * nothing, so that the application's interceptors still get to commit or roll back.
 */
function lastValueOf(event: RequestEvent, source: Observable<unknown>): Observable<unknown> {
  return new Observable((subscriber) => {
    const { state, routeNumber } = event;
    let last: { value: unknown } | undefined;
    event.onInterceptorsStarted();
    const subscription = source.subscribe({
      next(value) {
        last = { value };
        if (value instanceof StreamableFile) watchFile(event, value);
      },
      error(error: unknown) {
        event.onInterceptorsEnded(routeNumber, { error });
        if (!state.timeoutError) subscriber.error(error);
      },
      complete() {
        event.onInterceptorsEnded(routeNumber);
        if (state.timeoutError) return closeUnsentFile(last?.value);
        if (last) subscriber.next(last.value);
        subscriber.complete();
      },
    });
    return () => {
      if (state.timeoutError) return;
      event.onInterceptorsEnded(routeNumber);
      // After a hang-up, this is called from the socket.
      event.runAsCurrent(() => subscription.unsubscribe());
    };
  });
}

/** The platforms answer the failure of a file's stream themselves, without asking any filter. */
function watchFile(event: RequestEvent, file: StreamableFile): void {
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
