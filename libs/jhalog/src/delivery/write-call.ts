import type { Clock, Timer } from '../utils/clock.js';
import { hasMethod } from '../utils/safe-read.js';
import { isLocal, localWriteContext } from './local-backend.js';
import type { LogBackend } from './log-backend.js';
import type { QueuedRecord } from './record-queue.js';
import { outcomeOfError, outcomeOfResult, type WriteOutcome } from './write-outcome.js';

export const WRITE_TIMEOUT = 10_000;
/** After the abort, the backend has this long to say how far it got. */
const TIME_TO_ANSWER_ABORT = 1000;

/** One call of a backend's `write`. It never throws, and it ends with one call of `onEnd`, unless it is cancelled. */
export class WriteCall {
  private controller: AbortController | undefined;
  private timer: Timer | undefined;
  private isOver = false;

  constructor(
    private readonly records: readonly QueuedRecord[],
    private readonly clock: Clock,
    private readonly onEnd: (outcome: WriteOutcome) => void,
  ) {}

  /** Returns whether the backend answered with a promise. */
  start(backend: LogBackend, isBlocking: boolean): boolean {
    const { records } = this;
    const isLocalBackend = isLocal(backend);
    if (!isLocalBackend) this.controller = new AbortController();
    const toOutcome = (result: unknown): WriteOutcome => outcomeOfResult(records, result, isLocalBackend);
    let outcome: WriteOutcome;
    try {
      // The copy lets a backend sort its batch.
      const result = backend.write(
        records.slice(),
        this.controller ? { signal: this.controller.signal } : localWriteContext(isBlocking),
      );
      if (hasMethod(result, 'then')) {
        this.waitFor(Promise.resolve(result).then(toOutcome));
        return true;
      }
      outcome = toOutcome(result);
    } catch (error) {
      outcome = outcomeOfError(records, error);
    }
    this.end(outcome);
    return false;
  }

  cancel(): void {
    this.isOver = true;
    this.timer?.cancel();
    this.controller?.abort(new Error('the application is shutting down'));
  }

  private waitFor(outcome: Promise<WriteOutcome>): void {
    const { records, clock } = this;
    let hasTimedOut = false;
    const onTimeout = (): void => {
      hasTimedOut = true;
      const error = new Error(`no answer within ${WRITE_TIMEOUT / 1000} s`);
      const giveUp = (): void => this.end(outcomeOfError(records, error, true));
      this.timer = clock.setTimer(giveUp, TIME_TO_ANSWER_ABORT).unref();
      this.controller?.abort(error);
    };
    this.timer = clock.setTimer(onTimeout, WRITE_TIMEOUT).unref();
    void outcome
      .catch((error: unknown) => outcomeOfError(records, error, hasTimedOut || undefined))
      .then((result) => this.end(result));
  }

  private end(outcome: WriteOutcome): void {
    this.timer?.cancel();
    if (this.isOver) return;
    this.isOver = true;
    this.onEnd(outcome);
  }
}
