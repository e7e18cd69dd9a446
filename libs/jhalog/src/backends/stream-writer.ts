import { setTimeout as sleep } from 'node:timers/promises';
import { ATOMIC_PIPE_WRITE } from '../delivery/line-writer.js';
import type { LogRecord, WriteResult } from '../delivery/log-backend.js';

const POLL = 5;
const ignore = (): void => undefined;

/**
 * Writes lines through `process.stdout.write`. It hands over a little at a time, and only when the stream is empty:
 * what a stream buffers is unbounded, and gone when the process exits.
 */
export class StreamWriter {
  private waiting: readonly LogRecord[] = [];
  private lastChunk: readonly LogRecord[] = [];

  constructor(private readonly render: (record: LogRecord) => string) {}

  write(
    records: readonly LogRecord[],
    context: { signal: AbortSignal },
  ): void | WriteResult | Promise<void | WriteResult> {
    this.waiting = records;
    const result = this.pump();
    return result === 'busy' ? this.finishLater(context.signal) : result;
  }

  /** Writes what the stream takes at once, and returns the rest, with what it still holds. */
  writeAtOnce(records: readonly LogRecord[]): readonly LogRecord[] {
    this.waiting = [...this.waiting, ...records];
    const result = this.pump();
    return result === 'busy' ? [...this.takeLastChunk(), ...this.takeWaiting()] : (result?.retry ?? []);
  }

  private async finishLater(signal: AbortSignal): Promise<void | WriteResult> {
    while (!signal.aborted) {
      await sleep(POLL, undefined, { ref: false });
      const result = this.pump();
      if (result !== 'busy') return result;
    }
    return { retry: this.takeWaiting(), error: 'its reader is not reading' };
  }

  private pump(): 'busy' | WriteResult | undefined {
    const { stdout } = process;
    while (!stdout.errored && !stdout.writableLength) {
      this.lastChunk = [];
      if (this.waiting.length === 0) return undefined;
      stdout.write(this.nextChunk(), (error) => {
        // The `error` event follows, and would end a process that does not listen for it.
        if (error && stdout.listenerCount('error') === 0) stdout.once('error', ignore);
      });
    }
    return stdout.errored
      ? { retry: [...this.takeLastChunk(), ...this.takeWaiting()], error: stdout.errored }
      : 'busy';
  }

  private nextChunk(): string {
    let text = '';
    let count = 0;
    for (const record of this.waiting) {
      const line = `${this.render(record)}\n`;
      if (count > 0 && Buffer.byteLength(text + line) > ATOMIC_PIPE_WRITE) break;
      text += line;
      count++;
    }
    this.lastChunk = this.waiting.slice(0, count);
    this.waiting = this.waiting.slice(count);
    return text;
  }

  private takeWaiting(): readonly LogRecord[] {
    const { waiting } = this;
    this.waiting = [];
    return waiting;
  }

  private takeLastChunk(): readonly LogRecord[] {
    const { lastChunk } = this;
    this.lastChunk = [];
    return lastChunk;
  }
}
