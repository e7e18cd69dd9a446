import { isMainThread } from 'node:worker_threads';
import { ATOMIC_PIPE_WRITE, LineDestination, LineWriter, type RenderLine } from '../delivery/line-writer.js';
import { LocalBackend, type LocalWriteResult } from '../delivery/local-backend.js';
import type { LogBackend, LogRecord } from '../delivery/log-backend.js';
import { createFormatter } from '../formats/format.js';
import * as kinds from '../options/option-kinds.js';
import { readOptionsOf } from '../options/option-reader.js';
import { isWriteReplaced, standardOutput } from '../platform/standard-streams.js';
import { readString } from '../utils/safe-read.js';
import {
  type FormatDefaults,
  readFormat,
  readLevel,
  DEFAULTS_WITHOUT_MODULE,
  type TextBackendOptions,
  type TextBackendSettings,
  WITH_FORMAT,
} from './backend-options.js';
import { StreamWriter } from './stream-writer.js';

/** Options of {@link stdoutBackend}. */
export interface StdoutBackendOptions extends TextBackendOptions {
  /**
   * The same as `format: 'pretty'`.
   * @default false
   */
  pretty?: boolean;
}

/** Also takes 0, 1 and null. */
const PRETTY = kinds.kind(kinds.flag.expected, (value) => kinds.flag.parse(String(value ?? false)));
const CLOSED_PIPE = /^(?:EPIPE|ECONNRESET|EBADF)$/;

/** One for the process, as every stdout backend writes to the same descriptor. */
const destination = new LineDestination();

export class StdoutBackend extends LocalBackend {
  readonly name = 'stdout';
  private readonly lineWriter: LineWriter;
  private readonly streamWriter: StreamWriter;

  constructor(
    private readonly settings: TextBackendSettings = {},
    defaults = DEFAULTS_WITHOUT_MODULE,
  ) {
    super(settings.level);
    const target = {
      ...defaults,
      isTerminal: process.stdout.isTTY === true,
      get columns(): number | undefined {
        return process.stdout.columns;
      },
    };
    const render: RenderLine =
      createFormatter(settings.format ?? defaults.format, target) ?? ((record) => record.line);
    this.lineWriter = new LineWriter(destination, render);
    this.streamWriter = new StreamWriter(render);
  }

  [WITH_FORMAT](defaults: FormatDefaults): LogBackend {
    return (this.settings.format ?? defaults.format) === 'jhalog'
      ? this
      : new StdoutBackend(this.settings, defaults);
  }

  writeNow(records: readonly LogRecord[], isBlocking: boolean): LocalWriteResult | undefined {
    const { stdout } = process;
    // A Windows console needs the stream's decoding, and whoever replaced `write` expects to see the output.
    const mustUseStream = stdout.isTTY || isWriteReplaced(stdout);
    let result = mustUseStream
      ? this.streamWriter.write(records)
      : this.writeToDescriptor(records, isBlocking);
    // A stream empties only while the event loop runs.
    if (mustUseStream && isBlocking && result?.isFull)
      result = this.writeToDescriptor(result.retry ?? [], true);
    if (!CLOSED_PIPE.test(readString(result?.error, 'code') ?? '')) return result;
    // The reader of a closed pipe does not come back.
    return { dropped: result?.retry?.length, split: false, error: result?.error };
  }

  private writeToDescriptor(
    records: readonly LogRecord[],
    isBlocking: boolean,
  ): LocalWriteResult | undefined {
    // While the application's own output is buffered, it may be in the middle of a line. Only the event loop can end that.
    const isStreamBusy = isMainThread && process.stdout.writableLength > 0;
    if (isStreamBusy && !destination.unfinished && !isBlocking) return { retry: records, isFull: true };
    const maxWriteBytes = standardOutput.isFile ? Infinity : ATOMIC_PIPE_WRITE;
    return standardOutput.withDescriptor((fd) => this.lineWriter.write(fd, records, maxWriteBytes));
  }
}

/** Writes events to standard output, one line each. This is the default backend. */
export function stdoutBackend(options: StdoutBackendOptions = {}): LogBackend {
  const settings = readOptionsOf('stdoutBackend', options, (reader): TextBackendSettings => {
    const isPretty = reader.read('pretty', PRETTY, 'true');
    return { level: readLevel(reader), format: readFormat(reader) ?? (isPretty ? 'pretty' : undefined) };
  });
  return new StdoutBackend(settings);
}
