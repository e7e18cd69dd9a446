import { summarizeError } from '../errors/error-text.js';
import type { Clock } from '../utils/clock.js';
import type { QueuedRecord } from './record-queue.js';
import type { WriteOutcome } from './write-outcome.js';

const FAILURES_BEFORE_SENDING_ONE = 3;
const TRIES_PER_ROUND = 4;
const GROWTH = 4;
/** What it takes to give a record up: rounds of failures with other records delivered in between, and time. */
const EVIDENCE = { firstProbeAfter: 0, rounds: 2, duration: 0 };
/** For errors that look like an outage, and for a backend that has lately failed at random. */
const STRICT_EVIDENCE = { firstProbeAfter: 30_000, rounds: 10, duration: 120_000 };

export type NextStep = 'retry later' | 'retry now' | 'give up';

interface Suspect {
  readonly sequence: number;
  readonly since: number;
  failures: number;
  /** How often the backend took other records between two failures of this one. */
  rounds: number;
  wasLastProbeDelivered: boolean;
  probeCount: number;
}

/**
 * Tells a backend that is down from one that fails on a particular record.
 *
 * When batches keep failing, the oldest record is sent alone. After every few failures of that record, a probe of other
 * records follows at once. A backend that is down fails the probe too, and nothing is ever given up. The record is given
 * up only if the backend repeatedly takes the others and goes on failing on it.
 */
export class FailureDiagnosis {
  private countLimit = Infinity;
  private failuresInARow = 0;
  private suspect: Suspect | undefined;
  private isProbeDue = false;
  private isProbeOverdue = false;
  /** The sequence number at the end of the latest batch that failed. */
  private failedUpTo = 0;
  /** What `failedUpTo` was when the backend last answered. */
  private failedBeforeDeliveryUpTo = 0;
  private unreliableUntil = -Infinity;
  private lastGivenUpFor: string | undefined;

  constructor(private readonly clock: Clock) {}

  /** The most records that the next batch may hold. */
  get maxCount(): number {
    return this.countLimit;
  }

  /** If the next batch is to be a probe, how many records it may hold; else 0. */
  probeCount(oldestSequence: number, queueLength: number): number {
    const { suspect } = this;
    return this.isProbeDue && suspect?.sequence === oldestSequence && queueLength > 1
      ? suspect.probeCount
      : 0;
  }

  /** A probe proves something only if it follows a failure at once. One that cannot, waits for the next failure. */
  postponeProbe(): void {
    this.isProbeOverdue ||= this.isProbeDue;
    this.isProbeDue = false;
  }

  onProbeEnded(wasDelivered: boolean): void {
    const { suspect } = this;
    this.isProbeDue = this.isProbeOverdue = false;
    if (!suspect) return;
    suspect.failures = 0;
    if (wasDelivered) suspect.rounds++;
    suspect.wasLastProbeDelivered = wasDelivered;
    // Growing probes keep the other records flowing while one is in doubt.
    suspect.probeCount = wasDelivered ? suspect.probeCount * GROWTH : 1;
  }

  /** The backend has answered for the oldest records. */
  onAnswered(isQueueEmpty: boolean): void {
    // A record that failed while others passed has passed too, so such a pattern proves little with this backend.
    if (this.suspect?.rounds) this.unreliableUntil = this.clock.now() + STRICT_EVIDENCE.duration;
    this.failedBeforeDeliveryUpTo = this.failedUpTo;
    this.countLimit = isQueueEmpty ? Infinity : this.countLimit * GROWTH;
    this.clearSuspect();
  }

  /** Nothing of a batch of the oldest records was delivered. */
  onFailed({ retry: records, isOutage, retryAfter, error }: WriteOutcome): NextStep {
    const now = this.clock.now();
    this.failedUpTo = Math.max(this.failedUpTo, records.at(-1)!.sequence);
    // A backend that asks for a pause has said what is wrong.
    if (retryAfter) return 'retry later';
    const isStrict = isOutage === true || now < this.unreliableUntil;
    const isKnownError = !isStrict && summarizeError(error) === this.lastGivenUpFor;
    if (++this.failuresInARow >= FAILURES_BEFORE_SENDING_ONE || this.countLimit < Infinity)
      this.countLimit = 1;
    // An error that has already cost a record is retried without delay, or frequent bad records would fill the buffer.
    const retry = isKnownError && this.failuresInARow < 5 * TRIES_PER_ROUND ? 'retry now' : 'retry later';
    if (records.length > 1) return retry;

    const suspect = this.suspectFor(records[0]!, now);
    if (++suspect.failures % TRIES_PER_ROUND !== 0 && !this.isProbeOverdue) return retry;
    const evidence = isStrict ? STRICT_EVIDENCE : EVIDENCE;
    if (
      suspect.rounds >= evidence.rounds &&
      now - suspect.since >= evidence.duration &&
      suspect.wasLastProbeDelivered
    ) {
      this.lastGivenUpFor = summarizeError(error);
      this.clearSuspect();
      return 'give up';
    }
    suspect.wasLastProbeDelivered = false;
    this.isProbeDue = suspect.rounds > 0 || now - suspect.since >= evidence.firstProbeAfter;
    return retry;
  }

  private suspectFor({ sequence }: QueuedRecord, now: number): Suspect {
    if (this.suspect?.sequence === sequence) return this.suspect;
    const rounds = sequence <= this.failedBeforeDeliveryUpTo ? 1 : 0;
    this.isProbeOverdue = false;
    return (this.suspect = {
      sequence,
      since: now,
      failures: 0,
      rounds,
      wasLastProbeDelivered: false,
      probeCount: 1,
    });
  }

  private clearSuspect(): void {
    this.suspect = undefined;
    this.isProbeDue = this.isProbeOverdue = false;
    this.failuresInARow = 0;
  }
}
