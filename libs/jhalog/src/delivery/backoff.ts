const FIRST_DELAY = 50;
const LONGEST_DELAY = 5000;
const LONGEST_REQUESTED_DELAY = 300_000;
/** How soon a retry comes while someone waits in `flush`. */
const HURRIED_DELAY = 200;
const FAILURES_BEFORE_SPLITTING = 5;
const GIVE_UP_AFTER = 120_000;

/**
 * When to try a failing backend again, and with how much.
 *
 * An outage cannot be told from a record that the backend will never take. So a batch that keeps failing is halved
 * until one record is left, and that record is given up after two minutes.
 */
export class Backoff {
  failures = 0;
  maxCount = Infinity;
  private failedAt = 0;
  private delay = 0;
  private requestedDelay = 0;
  private stuckSince = 0;

  /** Milliseconds until the next attempt is due. */
  wait(hurried: boolean): number {
    if (this.failures === 0) return 0;
    const delay = Math.max(this.requestedDelay, hurried ? Math.min(this.delay, HURRIED_DELAY) : this.delay);
    return this.failedAt + delay - performance.now();
  }

  succeeded(): void {
    this.failures = 0;
    this.maxCount *= 4;
  }

  /** Returns whether the batch is a single record that should be given up. */
  failed(batchLength: number, madeProgress: boolean, retryAfterSeconds = 0): boolean {
    this.failedAt = performance.now();
    if (madeProgress) this.failures = 0;
    if (this.failures++ === 0) this.stuckSince = this.failedAt;

    // The jitter keeps replicas from returning all at once.
    this.delay = Math.min(FIRST_DELAY * 2 ** (this.failures - 1), LONGEST_DELAY) * (0.5 + Math.random() / 2);
    this.requestedDelay = Math.min(retryAfterSeconds * 1000 || 0, LONGEST_REQUESTED_DELAY);
    if (this.failures >= FAILURES_BEFORE_SPLITTING) this.maxCount = Math.ceil(batchLength / 2);

    const givesUp = batchLength === 1 && this.failedAt - this.stuckSince >= GIVE_UP_AFTER;
    if (givesUp) this.stuckSince = this.failedAt;
    return givesUp;
  }
}
