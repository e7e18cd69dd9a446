import type { Stderr } from '../../delivery/stderr.js';
import { within } from '../../delivery/within.js';
import { summarizeError } from '../../format/error-text.js';
import type { AlertHit, AlertStore } from './alert-store.js';

const STORE_TIMEOUT = 1000;
const PAUSE_AFTER_FAILURE = 5000;
const MAX_UNANSWERED = 1000;

/** Counts in the user's store while that answers. A client that is down queues its commands, so it is asked sparingly. */
export class SharedCounter {
  private unanswered = 0;
  private pausedUntil = 0;
  private failing = false;

  constructor(
    private readonly store: AlertStore,
    private readonly stderr: Stderr,
  ) {}

  /** The store's verdict, or `local` if it gives none in time. */
  async hit(hit: AlertHit, local: number | undefined): Promise<number | undefined> {
    if (performance.now() < this.pausedUntil || this.unanswered >= MAX_UNANSWERED) return local;
    if (this.failing) this.pausedUntil = performance.now() + PAUSE_AFTER_FAILURE;
    try {
      const verdict = this.ask(hit);
      if (!(await within(STORE_TIMEOUT, verdict)))
        throw new Error(`no answer within ${STORE_TIMEOUT / 1000} s`);
      this.failing = false;
      this.pausedUntil = 0;
      return await verdict;
    } catch (error) {
      if (!this.failing)
        this.stderr.notice(`The alert store is failing: ${summarizeError(error)}. Counting goes on locally.`);
      this.failing = true;
      this.pausedUntil = performance.now() + PAUSE_AFTER_FAILURE;
      return local;
    }
  }

  private async ask(hit: AlertHit): Promise<number | undefined> {
    this.unanswered++;
    try {
      return await this.store.hit(hit);
    } finally {
      this.unanswered--;
    }
  }
}
