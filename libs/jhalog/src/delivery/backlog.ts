import type { Clock } from '../utils/clock.js';
import { Backoff } from './backoff.js';
import { BatchSplitter } from './batch-splitter.js';
import { type CountRecordFactory, DropCounts } from './drop-counts.js';
import { FailureDiagnosis } from './failure-diagnosis.js';
import type { LogBackend } from './log-backend.js';
import { type QueuedRecord, RecordQueue } from './record-queue.js';
import type { Stderr } from './stderr.js';
import { TroubleReporter } from './trouble-reporter.js';
import type { WriteOutcome } from './write-outcome.js';

/** With the separators or the envelope that a backend adds, this stays below nginx's default limit of 1 MiB. */
const DEFAULT_BATCH = { count: 10_000, bytes: 512 * 1024 };
/** Steps of the golden ratio visit the whole queue evenly, so a run of bad records cannot fail every probe. */
const PROBE_STEP = 0.618;

export interface Batch {
  /** The oldest events, a probe of other events (see `FailureDiagnosis`), or `events_dropped` events. */
  readonly kind: 'events' | 'probe' | 'counts';
  readonly records: readonly QueuedRecord[];
}

export interface BacklogContext {
  readonly maxBufferSize: number;
  readonly stderr: Stderr;
  readonly clock: Clock;
  readonly createCountRecord: CountRecordFactory;
}

/** What one backend has yet to get. It picks the next batch, and decides from the outcome what to retry or give up. */
export class Backlog {
  readonly backoff: Backoff;
  readonly counts: DropCounts;
  private readonly queue: RecordQueue;
  private readonly splitter = new BatchSplitter();
  private readonly diagnosis: FailureDiagnosis;
  private readonly reporter: TroubleReporter;
  private readonly maxBatch: { count: number; bytes: number };
  /** A record that may be half written to a full pipe. It goes first, and is never evicted. */
  private unfinished: Batch | undefined;
  private lastKind: Batch['kind'] = 'events';
  private probePosition = 0;

  constructor(
    backend: LogBackend,
    private readonly context: BacklogContext,
    /** `records` holds the `count` lost records, and more if the backend did not say which they are. */
    private readonly onDropped: (count: number, records: readonly QueuedRecord[]) => void,
  ) {
    const { clock, maxBufferSize } = context;
    this.backoff = new Backoff(clock);
    this.counts = new DropCounts(context.createCountRecord, clock);
    this.queue = new RecordQueue(maxBufferSize);
    this.diagnosis = new FailureDiagnosis(clock);
    this.reporter = new TroubleReporter(backend.name, context.stderr, clock);
    this.maxBatch = {
      count: Math.floor(backend.maxBatch?.count ?? DEFAULT_BATCH.count),
      // A batch that hangs cannot be evicted, so it must leave room for what matters more.
      bytes: Math.min(backend.maxBatch?.bytes ?? DEFAULT_BATCH.bytes, maxBufferSize / 2),
    };
  }

  get eventCount(): number {
    return this.queue.length;
  }

  get isEmpty(): boolean {
    return this.queue.length === 0 && this.counts.isEmpty && !this.unfinished;
  }

  /** Whether there is no point in waiting for more events. */
  get isBatchReady(): boolean {
    const { queue } = this;
    return queue.length >= this.maxCount || queue.bytes >= this.maxBytes || this.splitter.isSplitting;
  }

  private get maxCount(): number {
    return Math.min(this.maxBatch.count, this.diagnosis.maxCount);
  }

  private get maxBytes(): number {
    return Math.min(this.maxBatch.bytes, this.splitter.maxBytes);
  }

  add(record: QueuedRecord): void {
    const dropped = this.queue.add(record);
    if (!dropped) return;
    this.reporter.onOutage('its buffer is full');
    this.onDropped(dropped.length, dropped);
  }

  /** Whether no count, and no event up to `sequence`, waits here or in the batch being sent. */
  isSettledUpTo(sequence: number, sending: Batch | undefined): boolean {
    const batch = sending ?? this.unfinished;
    if (!this.counts.isEmpty || batch?.kind === 'counts') return false;
    return Math.min(batch?.records[0]?.sequence ?? Infinity, this.queue.oldestSequence) > sequence;
  }

  /** The next batch, of a backlog that is not empty. `settle` must follow before the next one is taken. */
  take(isFlushing: boolean): Batch {
    const batch = this.unfinished ?? this.takeProbe() ?? this.takeCounts(isFlushing) ?? this.takeEvents();
    this.unfinished = undefined;
    this.lastKind = batch.kind;
    return batch;
  }

  /** Takes back a batch whose call was cancelled. */
  putBack({ kind, records }: Batch): void {
    (kind === 'counts' ? this.counts : this.queue).putBack(records);
  }

  /** Empties the backlog. */
  takeAll(): { counts: QueuedRecord[]; events: QueuedRecord[] } {
    if (this.unfinished) this.putBack(this.unfinished);
    this.unfinished = undefined;
    const events = this.queue.take(Infinity, Infinity);
    this.queue.release();
    this.splitter.advance(Infinity);
    return { counts: this.counts.isEmpty ? [] : this.counts.take(Infinity), events };
  }

  settle(batch: Batch, outcome: WriteOutcome): void {
    const { kind, records } = batch;
    const wasAnswered = outcome.retry.length < records.length;
    if (wasAnswered) this.backoff.reset();
    if (outcome.deliveredCount > 0) this.splitter.onDelivered(records);
    if (kind === 'probe') this.diagnosis.onProbeEnded(outcome.deliveredCount > 0);
    if (outcome.warning) this.reporter.onWarning(outcome.warning);

    if (outcome.droppedCount > 0) this.onRefused(batch, outcome);
    if (outcome.isFull) this.onFull(batch, outcome.retry, wasAnswered);
    else if (outcome.retry.length > 0) this.onFailed(batch, outcome, wasAnswered);

    this.queue.release(kind === 'counts' ? undefined : this.unfinished?.records);
    if (kind === 'events' && wasAnswered) this.diagnosis.onAnswered(this.queue.length === 0);
    this.splitter.advance(this.queue.oldestSequence);
    if (outcome.deliveredCount === records.length && kind !== 'probe')
      this.reporter.onDelivered(this.isBatchReady);
  }

  private takeProbe(): Batch | undefined {
    const { queue } = this;
    const count = this.diagnosis.probeCount(queue.oldestSequence, queue.length);
    if (count === 0) return undefined;
    const suspect = queue.take(1, Infinity);
    const records =
      count === 1
        ? queue.takeSample(this.probePosition)
        : queue.take(Math.min(count, this.maxBatch.count), this.maxBytes);
    this.probePosition = (this.probePosition + PROBE_STEP) % 1;
    queue.putBack(suspect);
    return { kind: 'probe', records };
  }

  /**
   * `events_dropped` is sent while the backend works, or when no other event is left to try it with. It takes turns
   * with events, because another backend's outage yields new counts all the time.
   */
  private takeCounts(isFlushing: boolean): Batch | undefined {
    const { counts, splitter } = this;
    if (counts.isEmpty) return undefined;
    const isDue = splitter.isSplitting ? splitter.needsCheck : isFlushing || counts.delay() <= 0;
    const isTheirTurn = isDue && this.lastKind !== 'counts' && !this.backoff.isActive;
    if (!isTheirTurn && this.queue.length > 0) return undefined;
    return { kind: 'counts', records: counts.take(this.maxBatch.count) };
  }

  private takeEvents(): Batch {
    this.splitter.advance(this.queue.oldestSequence);
    return { kind: 'events', records: this.queue.take(this.maxCount, this.maxBytes, this.splitter.partEnd) };
  }

  private onRefused({ kind }: Batch, outcome: WriteOutcome): void {
    const { refused, deliveredCount, droppedCount } = outcome;
    // Sending any of a partly delivered batch again would duplicate events.
    const canSplit = outcome.canSplit && deliveredCount === 0;
    if (kind === 'counts') {
      // Counting a refused count would never end.
      this.context.stderr.writeEvents(refused);
      if (deliveredCount === 0) this.splitter.onCountsRefused();
    } else if (canSplit && (kind === 'probe' ? refused.length > 1 : this.splitter.onRefused(refused))) {
      return this.queue.putBack(refused);
    } else {
      this.onDropped(droppedCount, refused);
    }
    this.reporter.onRefusal(outcome.error);
  }

  private onFull({ kind }: Batch, retry: readonly QueuedRecord[], madeProgress: boolean): void {
    this.unfinished = { kind, records: retry.slice(0, 1) };
    this.putBack({ kind, records: retry.slice(1) });
    this.backoff.onFull();
    this.reporter.onFull(madeProgress);
  }

  private onFailed({ kind }: Batch, outcome: WriteOutcome, madeProgress: boolean): void {
    const { diagnosis, queue, backoff } = this;
    const { retry, error } = outcome;
    const next = kind === 'events' && !madeProgress ? diagnosis.onFailed(outcome) : 'retry later';
    if (next === 'give up') {
      backoff.reset();
      this.reporter.onRefusal(error);
      return this.onDropped(retry.length, retry);
    }
    this.putBack({ kind, records: retry });
    backoff.onFailure(outcome.retryAfter);
    const canProbe = diagnosis.probeCount(queue.oldestSequence, queue.length) > 0;
    if (!canProbe) diagnosis.postponeProbe();
    if (canProbe || next === 'retry now') backoff.skipDelay();
    // A backend that takes a part and names no error has only a limit of its own.
    if (outcome.droppedCount === 0 && (!madeProgress || error !== undefined))
      this.reporter.onOutage(error ?? 'it did not take every event');
  }
}
