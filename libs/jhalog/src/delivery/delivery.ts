import type { JhalogLevel } from '../events/level.js';
import { byteLength } from '../serializer/json-text.js';
import { type Clock, within } from '../utils/clock.js';
import { BackendWorker, LOCAL_DELAY, type WorkerContext } from './backend-worker.js';
import { DeferredWrites } from './deferred-writes.js';
import { DroppedEventPrinter } from './dropped-event-printer.js';
import type { LogBackend } from './log-backend.js';
import { Priority, type QueuedRecord } from './record-queue.js';
import type { Stderr } from './stderr.js';

const PRIORITY_OF: Readonly<Record<JhalogLevel, Priority>> = {
  debug: Priority.info,
  info: Priority.info,
  warning: Priority.warning,
  error: Priority.important,
  critical: Priority.critical,
};

/** Local and remote backends take lines in batches. Others, such as one in memory, get them without that delay. */
const gathersLines = (worker: BackendWorker): boolean => worker.isLocal || worker.isRemote;

export interface DeliveryOptions {
  readonly backends: readonly LogBackend[];
  /** In milliseconds. Only the public options and the events use seconds. */
  readonly flushPeriod: number;
  readonly maxBufferSize: number;
  readonly stderr: Stderr;
  readonly clock: Clock;
  /** The line of an `events_dropped` event. */
  droppedLine(backend: string, count: number, time: number): string;
  onWriteFailed(error: unknown): void;
}

/**
 * Hands every line to every backend, and sees to it that each is delivered or counted.
 *
 *     open ──closeInput()──▶ closed ──reopenInput() or start()──▶ open
 *
 * While the input is closed, lines go to stderr. The backends start and stop independently of it.
 */
export class Delivery {
  private input: 'open' | 'closed' = 'open';
  private readonly workers: readonly BackendWorker[];
  private readonly flushChecks = new Set<() => void>();
  private readonly deferred: DeferredWrites;
  private sequence = 0;

  constructor(private readonly options: DeliveryOptions) {
    const printer = new DroppedEventPrinter(options.stderr, options.clock);
    const context: WorkerContext = {
      ...options,
      createCountRecord: (backend, count) => {
        const time = Date.now();
        return this.createRecord(options.droppedLine(backend, count, time), 'error', time, false);
      },
      onDropped: (source, count, records) => {
        printer.print(records);
        // After `shutdown`, which stays their last line, the other backends are not told.
        for (const worker of this.input === 'closed' ? [source] : this.workers)
          worker.addDropCount(source.name, count);
      },
      onProgress: () => this.flushChecks.forEach((check) => check()),
    };
    this.workers = options.backends.map((backend) => new BackendWorker(backend, context));
    // Deferred lines have waited `LOCAL_DELAY` already, so local backends get them at once.
    const afterBatch = (): void => this.workers.forEach((worker) => worker.isRemote || worker.sendNow());
    const delay = (): number => (this.workers.every(gathersLines) ? LOCAL_DELAY : 0);
    this.deferred = new DeferredWrites(options.clock, delay, afterBatch, options.onWriteFailed);
  }

  /** Starts the backends, in order. It can be called again after `stop`. */
  async start(server: { serverId: string; serverVersion?: string }): Promise<void> {
    this.reopenInput();
    for (const worker of this.workers) await worker.start(server);
  }

  add(line: string, level: JhalogLevel, time: number, isSecurity: boolean): void {
    if (!this.deferred.isRunning) this.deferred.run();
    const record = this.createRecord(line, level, time, isSecurity);
    if (this.input === 'closed') this.options.stderr.writeEventsBlocking([record]);
    else for (const worker of this.workers) worker.add(record);
  }

  /** Runs `write`, which adds lines, with the next batch. Lines keep their order. */
  defer(write: () => void): void {
    if (this.input === 'closed') return write();
    this.deferred.add(write);
  }

  runDeferred(): void {
    this.deferred.run();
  }

  /** From now on lines go to stderr: the backends have had their last one. */
  closeInput(): void {
    this.runDeferred();
    this.input = 'closed';
  }

  /** Undoes `closeInput`, for a process that turns out to live on. */
  reopenInput(): void {
    this.input = 'open';
  }

  /** Sends what is waiting, without waiting for batches to fill. */
  sendNow(): void {
    this.runDeferred();
    for (const worker of this.workers) worker.sendNow();
  }

  /** Whether all lines so far were delivered or counted within `timeout`. */
  async flush(timeout: number): Promise<boolean> {
    this.runDeferred();
    const { sequence } = this;
    const running = this.workers.filter((worker) => worker.isRunning);
    const isSettled = (): boolean => running.every((worker) => worker.isSettledUpTo(sequence));
    let check = (): void => undefined;
    const settled = new Promise<void>((resolve) => {
      check = () => void (isSettled() && resolve());
    });

    this.flushChecks.add(check);
    for (const worker of running) worker.beginFlush();
    this.sendNow();
    const isFlushed = isSettled() || (await within(timeout, settled, this.options.clock));
    for (const worker of running) worker.endFlush();
    this.flushChecks.delete(check);
    return (
      isFlushed && this.workers.every((worker) => running.includes(worker) || worker.isSettledUpTo(sequence))
    );
  }

  /** Empties every queue without the event loop. What cannot be delivered goes to stderr, and is counted. */
  drainBlocking(timeout: number): void {
    this.runDeferred();
    const deadline = this.options.clock.now() + timeout;
    // The second pass carries the counts of the first.
    for (const worker of [...this.workers, ...this.workers]) worker.drainBlocking(deadline);
  }

  async stop(timeout: number): Promise<void> {
    await within(timeout, Promise.all(this.workers.map((worker) => worker.stop())), this.options.clock);
  }

  private createRecord(line: string, level: JhalogLevel, time: number, isSecurity: boolean): QueuedRecord {
    const priority = isSecurity && level !== 'critical' ? Priority.important : PRIORITY_OF[level];
    return { line, level, time, bytes: byteLength(line), priority, sequence: ++this.sequence };
  }
}
