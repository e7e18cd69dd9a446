import { isObservable, Observable, type TeardownLogic } from 'rxjs';
import { ownStatus } from '../errors/error-status.js';
import type { Journal } from '../event/journal.js';
import { read } from '../format/error-text.js';
import { higherLevel, type JhalogLevel, levelOfStatus } from '../format/level.js';
import { WorkEvent } from '../tasks/work-event.js';

export type MessageHandler = (...args: unknown[]) => unknown;

/** `RpcException` and `WsException`, known by their `getError`, are answers like an `HttpException`. */
function levelOfError(error: unknown): JhalogLevel {
  if (typeof read(error, 'getError') === 'function') return 'warning';
  const status = ownStatus(error);
  return status === undefined ? 'critical' : levelOfStatus(status);
}

function end(event: WorkEvent): void {
  event.end((event.errors ?? []).map(levelOfError).reduce(higherLevel, 'info'));
}

/** What reaches here is the filters' version of an error that the event has seen, unless none was asked. */
function fail(event: WorkEvent, error: unknown): void {
  if (!event.errors) event.recordError(error);
  end(event);
}

/** With an interceptor, the handler runs only when its result is subscribed to. */
function endWith(event: WorkEvent, result: unknown): unknown {
  if (!isObservable(result)) {
    end(event);
    return result;
  }
  return new Observable((subscriber): TeardownLogic => {
    subscriber.add(() => end(event));
    return event.enter(() =>
      result.subscribe({
        next: (value) => subscriber.next(value),
        complete: () => subscriber.complete(),
        error: (error: unknown) => {
          fail(event, error);
          subscriber.error(error);
        },
      }),
    );
  });
}

/** Wraps Nest's whole handling of a message, guards and filters included, in one event. */
export function trackMessage(
  journal: Journal,
  type: 'rpc' | 'ws',
  pattern: unknown,
  handle: MessageHandler,
): MessageHandler {
  const identity = { type, pattern: journal.text(pattern) };
  return async (...args) => {
    const event = new WorkEvent(journal, identity);
    try {
      return endWith(event, await event.enter(() => handle(...args)));
    } catch (error) {
      fail(event, error);
      throw error;
    }
  };
}
