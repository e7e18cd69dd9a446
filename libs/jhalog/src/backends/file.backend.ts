import {
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  mkdirSync,
  openSync,
  type Stats,
  statSync,
} from 'node:fs';
import { dirname, resolve } from 'node:path';
import { LineDestination, LineWriter } from '../delivery/line-writer.js';
import { LocalBackend, type LocalWriteResult } from '../delivery/local-backend.js';
import type { LogBackend, LogRecord } from '../delivery/log-backend.js';
import { summarizeError } from '../errors/error-text.js';
import { createFormatter } from '../formats/format.js';
import type { Formatter } from '../formats/formatter.js';
import * as kinds from '../options/option-kinds.js';
import { readOptionsOf } from '../options/option-reader.js';
import {
  type FormatDefaults,
  readFormat,
  readLevel,
  DEFAULTS_WITHOUT_MODULE,
  type TextBackendOptions,
  type TextBackendSettings,
  WITH_FORMAT,
} from './backend-options.js';
import { endsInMiddleOfLine, removeFromEnd } from './file-end.js';
import { RotationWait } from './rotation-wait.js';

/** Options of {@link fileBackend}. */
export interface FileBackendOptions extends TextBackendOptions {
  /** The file to append to. It is created, with its folder, if it is missing. */
  path: string;
}

// Appending makes each write land whole at the end, whatever other processes do. A FIFO must not block.
const OPEN_FLAGS = constants.O_WRONLY | constants.O_CREAT | constants.O_APPEND | (constants.O_NONBLOCK ?? 0);
const NOT_WORLD_READABLE = 0o640;

/** A file that this call creates gets its mode whatever the umask, so that a log shipper in the group can read it. */
function openForAppending(path: string): number {
  let fd: number;
  try {
    fd = openSync(path, OPEN_FLAGS | constants.O_EXCL, NOT_WORLD_READABLE);
  } catch {
    return openSync(path, OPEN_FLAGS, NOT_WORLD_READABLE);
  }
  try {
    fchmodSync(fd, NOT_WORLD_READABLE);
  } catch {
    // Some network and container file systems have no modes.
  }
  return fd;
}

interface OpenFile {
  readonly fd: number;
  readonly stats: Stats;
  readonly writer: LineWriter;
}

class FileBackend extends LocalBackend {
  readonly name = 'file';
  private file: OpenFile | undefined;
  private readonly rotationWait = new RotationWait();
  private readonly render: Formatter | undefined;

  constructor(
    private readonly path: string,
    private readonly settings: TextBackendSettings,
    defaults = DEFAULTS_WITHOUT_MODULE,
  ) {
    super(settings.level);
    this.render = createFormatter(settings.format ?? defaults.format, {
      ...defaults,
      isTerminal: false,
      isFile: true,
    });
  }

  [WITH_FORMAT](defaults: FormatDefaults): LogBackend {
    const { path, settings } = this;
    return (settings.format ?? defaults.format) === 'jhalog'
      ? this
      : new FileBackend(path, settings, defaults);
  }

  start(): void {
    try {
      this.fileAt(this.statPath());
    } catch (cause) {
      throw new Error(`nestjs-jhalog: cannot write the log file ${this.path}: ${summarizeError(cause)}`, {
        cause,
      });
    }
  }

  writeNow(records: readonly LogRecord[], isBlocking: boolean): LocalWriteResult | undefined {
    // Looked up for every batch: a rotated file may be compressed and deleted a moment later.
    const atPath = this.statPath();
    if (!atPath && this.file && !isBlocking && this.rotationWait.shouldWait())
      return { retry: records, isFull: true };
    this.rotationWait.end();
    const { fd, writer } = this.fileAt(atPath);
    return writer.write(fd, records, Infinity);
  }

  stop(): void {
    const { file } = this;
    this.file = undefined;
    this.rotationWait.end();
    if (file) closeSync(file.fd);
  }

  private statPath(): Stats | undefined {
    return statSync(this.path, { throwIfNoEntry: false });
  }

  /** The open file if it is still the one at the path, and otherwise a newly opened one. */
  private fileAt(atPath: Stats | undefined): OpenFile {
    const { file } = this;
    if (file && atPath?.ino === file.stats.ino && atPath.dev === file.stats.dev) return file;

    mkdirSync(dirname(this.path), { recursive: true });
    const fd = openForAppending(this.path);
    this.stop();
    const destination = new LineDestination((_, fragment) => removeFromEnd(this.path, fd, fragment));
    if (endsInMiddleOfLine(this.path, fd)) destination.startOnNewLine();
    return (this.file = { fd, stats: fstatSync(fd), writer: new LineWriter(destination, this.render) });
  }
}

/** Appends events to a file. Several processes can share it, and a rotation is followed without a signal. */
export function fileBackend(options: FileBackendOptions): LogBackend {
  const settings = readOptionsOf('fileBackend', options, (reader) => {
    reader.require('path', kinds.text, "'logs/access.log'");
    return { level: readLevel(reader), format: readFormat(reader) };
  });
  // Not the reader's trimmed value: a file's name may start or end with a space.
  return new FileBackend(resolve(options.path), settings);
}
