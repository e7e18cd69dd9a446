import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { read, readString } from '../utils/safe-read.js';
import type { BootCheck } from './boot-check.js';

/**
 * Stdout or stderr, written so that a reader that pauses cannot stop the event loop.
 *
 * Node makes a pipe non-blocking, but the flag is shared with every child process that inherits the pipe, and starting
 * such a child clears it. Where neither remedy below is available, writes behave as `console.log` does.
 */
class StandardStream {
  private kind: 'file' | 'pipe' | 'other' | undefined;
  private canReopen = process.platform === 'linux';

  constructor(private readonly fd: 1 | 2) {}

  get stream(): NodeJS.WriteStream {
    return this.fd === 1 ? process.stdout : process.stderr;
  }

  get isFile(): boolean {
    return this.getKind() === 'file';
  }

  /** Makes a pipe or socket non-blocking again, through the stream's private handle. */
  restoreNonBlocking(): void {
    const { stream } = this;
    // Node keeps terminals, and pipes on Windows, blocking on purpose.
    if (stream.isTTY || process.platform === 'win32') return;
    const handle = read(stream, '_handle');
    const setBlocking = read(handle, 'setBlocking');
    if (typeof setBlocking === 'function') setBlocking.call(handle, false);
  }

  /** Runs `write` with a non-blocking file descriptor of the stream. */
  withDescriptor<Result>(write: (fd: number) => Result): Result {
    const ownFd = this.reopenPipe();
    if (ownFd === undefined) {
      this.restoreNonBlocking();
      return write(this.fd);
    }
    try {
      return write(ownFd);
    } finally {
      closeSync(ownFd);
    }
  }

  /** A pipe that is opened again has flags of its own, so a child that relies on blocking writes keeps them. */
  private reopenPipe(): number | undefined {
    if (!this.canReopen || this.getKind() !== 'pipe') return undefined;
    try {
      return openSync(`/proc/self/fd/${this.fd}`, constants.O_WRONLY | constants.O_NONBLOCK);
    } catch (error) {
      // Running out of descriptors is temporary, unlike a missing /proc or another user's pipe.
      this.canReopen = /^E[MN]FILE$/.test(readString(error, 'code') ?? '');
      return undefined;
    }
  }

  private getKind(): 'file' | 'pipe' | 'other' {
    if (this.kind) return this.kind;
    try {
      const stats = fstatSync(this.fd);
      return (this.kind = stats.isFile() ? 'file' : stats.isFIFO() ? 'pipe' : 'other');
    } catch {
      return 'other';
    }
  }
}

export const standardOutput = new StandardStream(1);
export const standardError = new StandardStream(2);

/** PM2 and test runners capture output by replacing `write` on the stream. */
export const isWriteReplaced = (stream: NodeJS.WriteStream): boolean => Object.hasOwn(stream, 'write');

export function checkStandardStreams(check: BootCheck): void {
  const { stdout } = process;
  const isOpenPipe = stdout instanceof Socket && !stdout.destroyed;
  check.has(
    !isOpenPipe || read(read(stdout, '_handle'), 'setBlocking'),
    'The handle of process.stdout',
    'after a child process has shared stdout, a reader that pauses can stop the event loop',
  );
}
