import { Inject, Injectable, Logger, type LoggerService, type LogLevel } from '@nestjs/common';
import { EVENT_CONTEXT, FEEDS_JHALOG } from '../backends/logger.backend.js';
import { EventWriter } from '../events/event-writer.js';
import type { JhalogLevel } from '../events/level.js';
import { isBootFailureReport } from '../platform/nest/boot.js';
import { read } from '../utils/safe-read.js';
import { BootLogs } from './boot-logs.js';
import { writeLogEvent } from './write-log-event.js';

/** From least to most important. */
const NEST_LEVELS: readonly LogLevel[] = ['verbose', 'debug', 'log', 'warn', 'error', 'fatal'];

/** Under this key a logger from `forBootstrap()` has its `BootLogs`, also for a second loaded copy of the package. */
const BOOT_LOGS = Symbol.for('nestjs-jhalog.bootLogs');

/** The `BootLogs` of Nest's logger, if that comes from `forBootstrap()`. */
export function currentBootLogs(): BootLogs | undefined {
  return read(new Logger().localInstance, BOOT_LOGS) as BootLogs | undefined;
}

const isEventLine = (text: unknown): boolean =>
  typeof text === 'string' && /^\{"type":"\w+","level":\P{Cc}*\}$/u.test(text);

/** Turns the calls of Nest's `Logger` into `log` events. */
@Injectable()
export class JhalogLogger implements LoggerService {
  private enabled: ReadonlySet<LogLevel> = new Set(NEST_LEVELS);
  private readonly target: EventWriter | BootLogs;

  /** Use `JhalogLogger.forBootstrap()`, or `app.get(JhalogLogger)`. */
  constructor(@Inject(EventWriter) target: object) {
    this.target = target as EventWriter | BootLogs;
    Object.defineProperty(this, FEEDS_JHALOG, { value: true });
  }

  /**
   * The logger for `NestFactory.create(AppModule, { logger })`. All of Nest's output is then events, under the module's
   * options, and so is a boot that fails.
   */
  static forBootstrap(): JhalogLogger {
    const bootLogs = new BootLogs();
    return Object.defineProperty(new JhalogLogger(bootLogs), BOOT_LOGS, { value: bootLogs });
  }

  /** Writes at level `debug`. */
  verbose(message: unknown, ...rest: unknown[]): void {
    this.write('verbose', 'debug', [message, ...rest]);
  }

  /** Writes at level `debug`. */
  debug(message: unknown, ...rest: unknown[]): void {
    this.write('debug', 'debug', [message, ...rest]);
  }

  /** Writes at level `info`. */
  log(message: unknown, ...rest: unknown[]): void {
    this.write('log', 'info', [message, ...rest]);
  }

  /** Writes at level `warning`. */
  warn(message: unknown, ...rest: unknown[]): void {
    this.write('warn', 'warning', [message, ...rest]);
  }

  /** Writes at level `error`. */
  error(message: unknown, ...rest: unknown[]): void {
    this.write('error', 'error', [message, ...rest]);
  }

  /** Writes at level `critical`. */
  fatal(message: unknown, ...rest: unknown[]): void {
    this.write('fatal', 'critical', [message, ...rest]);
  }

  /** Narrows what is written, within the `level` option. As in Nest, all above the highest one given stay on. */
  setLogLevels(levels: LogLevel[]): void {
    const highest = NEST_LEVELS.findLastIndex((level) => levels.includes(level));
    this.enabled = new Set([...levels, ...(highest === -1 ? [] : NEST_LEVELS.slice(highest))]);
  }

  private write(method: LogLevel, level: JhalogLevel, args: unknown[]): void {
    const { target } = this;
    // A finished event that the 'logger' backend gave to Nest's buffer before this logger was in place.
    if (args.at(-1) === EVENT_CONTEXT && isEventLine(args[0]))
      return void process.stdout.write(`${String(args[0])}\n`);
    if (!this.enabled.has(method)) return;
    const time = Date.now();
    if (!(target instanceof BootLogs)) return writeLogEvent(target, level, args, time);

    const isBootFailure = method === 'error' && isBootFailureReport(args);
    target.write((writer) => writeLogEvent(writer, isBootFailure ? 'critical' : level, args, time));
    if (isBootFailure) target.onBootFailed();
  }
}
