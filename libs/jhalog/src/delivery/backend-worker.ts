import { summarizeError } from '../errors/error-text.js';
import { LEVEL_RANK, parseLevel } from '../events/level.js';
import type { Timer } from '../utils/clock.js';
import { read } from '../utils/safe-read.js';
import { Backlog, type BacklogContext, type Batch } from './backlog.js';
import { isLocal, sleepBlocking } from './local-backend.js';
import { COPY_BACKEND, type LogBackend } from './log-backend.js';
import type { QueuedRecord } from './record-queue.js';
import { WriteCall } from './write-call.js';
import type { WriteOutcome } from './write-outcome.js';

/** Long enough to gather many lines into one system call. */
export const LOCAL_DELAY = 4;

const runningBackends = new WeakSet<LogBackend>();

export interface WorkerContext extends BacklogContext {
  readonly flushPeriod: number;
  /** `records` are those to consider for stderr. */
  onDropped(source: BackendWorker, count: number, records: readonly QueuedRecord[]): void;
  onProgress(): void;
}

/**
 * Calls one backend, one batch at a time and outside any request. Each backend has a worker and a backlog of its own,
 * so that one that is slow or down does not affect the others.
 *
 *     stopped ──start()──▶ running ──stop()──▶ stopped
 *
 * Records are queued in both states, and sent while it is running.
 */
export class BackendWorker {
  readonly isLocal: boolean;
  private state: 'stopped' | 'running' = 'stopped';
  private readonly backlog: Backlog;
  private readonly lowestRank: number;
  private answersWithPromise = false;
  private sending: { readonly batch: Batch; readonly call: WriteCall } | undefined;
  private isDestinationFull = false;
  private lastSentAt = 0;
  private flushWaiters = 0;
  private timer: Timer | undefined;
  private dueAt = Infinity;

  constructor(
    private backend: LogBackend,
    private readonly context: WorkerContext,
  ) {
    this.backlog = new Backlog(backend, context, (count, records) => context.onDropped(this, count, records));
    this.isLocal = isLocal(backend);
    this.lowestRank = LEVEL_RANK[parseLevel(backend.level) ?? 'debug'];
  }

  get name(): string {
    return this.backend.name;
  }

  get isRunning(): boolean {
    return this.state === 'running';
  }

  /** A backend that answers with a promise is taken for a remote one. */
  get isRemote(): boolean {
    return this.answersWithPromise && !this.isLocal;
  }

  async start(server: { serverId: string; serverVersion?: string }): Promise<void> {
    if (this.isRunning) return;
    const copy = read(this.backend, COPY_BACKEND);
    if (runningBackends.has(this.backend) && typeof copy === 'function')
      this.backend = copy.call(this.backend);
    runningBackends.add(this.backend);
    await this.context.clock.run(() => this.backend.start?.(server));
    this.state = 'running';
    this.backlog.backoff.reset();
    this.schedule();
  }

  /** Never rejects. */
  async stop(): Promise<void> {
    if (!this.isRunning) return;
    this.state = 'stopped';
    this.clearTimer();
    this.cancelCall();
    try {
      await this.context.clock.run(() => this.backend.stop?.());
      runningBackends.delete(this.backend);
    } catch (error) {
      this.context.stderr.notice(`Backend "${this.name}" failed to stop: ${summarizeError(error)}`);
    }
  }

  add(record: QueuedRecord): void {
    const { backlog, lowestRank } = this;
    if (lowestRank > 0 && LEVEL_RANK[record.level] < lowestRank) return;
    backlog.add(record);
    if (this.sending) return;
    if (!this.timer || backlog.eventCount === 1 || backlog.isBatchReady) this.schedule();
  }

  /** Notes that a backend, this one or another, has dropped events. */
  addDropCount(backendName: string, count: number): void {
    this.backlog.counts.add(backendName, count);
    this.schedule();
  }

  /** Until `endFlush`, no batch is held back to fill, and retries come sooner. */
  beginFlush(): void {
    this.flushWaiters++;
  }

  endFlush(): void {
    this.flushWaiters--;
  }

  /** Whether every record up to `sequence` is delivered, or else counted and the count delivered. */
  isSettledUpTo(sequence: number): boolean {
    return this.backlog.isSettledUpTo(sequence, this.sending?.batch);
  }

  /** Sends the next batch now, unless the backend is busy or a retry is not yet due. */
  sendNow(): void {
    if (this.isRunning && this.backlog.backoff.delay(true) <= 0) this.send();
    this.schedule();
  }

  /** Delivers what can be delivered without the event loop. The rest goes to stderr and is counted. */
  drainBlocking(deadline: number): void {
    const { backlog, context } = this;
    const canSend = (): boolean => this.isLocal || (this.isRunning && !this.isRemote);
    while (canSend() && !this.sending && !backlog.isEmpty) {
      this.send(true);
      if (!backlog.backoff.isActive) continue;
      if (!this.isDestinationFull || context.clock.now() >= deadline) break;
      sleepBlocking(2);
    }
    this.cancelCall();
    this.clearTimer();
    const { counts, events } = backlog.takeAll();
    context.stderr.writeEventsBlocking([...counts, ...events]);
    if (events.length > 0) {
      context.onDropped(this, events.length, []);
      // The count goes to stderr beside the lost events, and not into a failing file that might just take it.
      if (this.isLocal && !this.isDestinationFull)
        context.stderr.writeEventsBlocking(backlog.takeAll().counts);
    }
    context.onProgress();
  }

  private schedule(): void {
    if (!this.isRunning || this.sending || this.backlog.isEmpty) return;
    const { clock } = this.context;
    const { backoff } = this.backlog;
    const delay = Math.max(0, backoff.isActive ? backoff.delay(this.flushWaiters > 0) : this.batchingDelay());
    const dueAt = clock.now() + delay;
    if (dueAt >= this.dueAt) return;

    this.clearTimer();
    this.dueAt = dueAt;
    this.timer = clock.setTimer(() => this.send(), delay);
    // Neither a batch that is filling nor a backend that is failing keeps the process alive.
    if (delay > LOCAL_DELAY || (delay > 0 && backoff.isActive)) this.timer.unref();
  }

  private batchingDelay(): number {
    const { backlog, context } = this;
    if (this.flushWaiters > 0 || backlog.isBatchReady) return 0;
    if (backlog.eventCount === 0) return backlog.counts.delay();
    if (this.isLocal) return LOCAL_DELAY;
    // The oldest record may have waited through the previous call already.
    return this.isRemote ? context.flushPeriod - (context.clock.now() - this.lastSentAt) : 0;
  }

  private clearTimer(): void {
    this.timer?.cancel();
    this.timer = undefined;
    this.dueAt = Infinity;
  }

  private send(isBlocking = false): void {
    this.clearTimer();
    if (this.sending || this.backlog.isEmpty) return;
    const { clock } = this.context;
    const batch = this.backlog.take(this.flushWaiters > 0);
    const call = new WriteCall(batch.records, clock, (outcome) => this.onCallEnded(batch, outcome));
    // Set before the call, since a backend may itself log.
    this.sending = { batch, call };
    this.lastSentAt = clock.now();
    if (clock.run(() => call.start(this.backend, isBlocking))) this.answersWithPromise = true;
  }

  private onCallEnded(batch: Batch, outcome: WriteOutcome): void {
    this.isDestinationFull = outcome.isFull === true;
    this.backlog.settle(batch, outcome);
    this.sending = undefined;
    this.schedule();
    this.context.onProgress();
  }

  private cancelCall(): void {
    const { sending } = this;
    if (!sending) return;
    this.backlog.putBack(sending.batch);
    this.context.clock.run(() => sending.call.cancel());
    this.sending = undefined;
  }
}
