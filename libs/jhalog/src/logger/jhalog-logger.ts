import { Inject, Injectable, type LoggerService, type LogLevel } from '@nestjs/common';
import { EVENT_CONTEXT, FEEDS_JHALOG } from '../backends/logger.backend.js';
import { Journal } from '../event/journal.js';
import { currentEvent } from '../event/open-event.js';
import { TEXT_FIELDS } from '../event/reserved-fields.js';
import { activeTrace } from '../event/trace.js';
import type { JhalogLevel } from '../format/level.js';
import { parseLogCall } from './log-call.js';

/** From least to most important. */
const NEST_LEVELS: readonly LogLevel[] = ['verbose', 'debug', 'log', 'warn', 'error', 'fatal'];

/** Turns the calls of Nest's `Logger` into `log` events: `app.useLogger(app.get(JhalogLogger))`. */
@Injectable()
export class JhalogLogger implements LoggerService {
  private enabled: ReadonlySet<LogLevel> = new Set(NEST_LEVELS);
  private readonly journal: Journal;

  /** Provided by `JhalogModule`. */
  constructor(@Inject(Journal) journal: object) {
    this.journal = journal as Journal;
    Object.defineProperty(this, FEEDS_JHALOG, { value: true });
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
    const { journal } = this;
    // A finished event that the 'logger' backend gave to Nest's buffer before this logger was in place.
    if (args.at(-1) === EVENT_CONTEXT) return void process.stdout.write(`${String(args[0])}\n`);
    if (!this.enabled.has(method) || !journal.accepts(level)) return;

    try {
      const { fields, ...call } = parseLogCall(args, method === 'error', (value) => journal.text(value));
      const parent = currentEvent();
      const trace = activeTrace() ?? parent?.trace;
      const custom = new Map([...(parent?.bound ?? []), ...fields]);
      for (const name of ['message', 'context', ...TEXT_FIELDS]) {
        if (custom.has(name)) custom.set(name, journal.text(custom.get(name)));
      }
      journal.note(
        'log',
        level,
        { ...call, parent_id: parent?.id, trace_id: trace?.traceId, span_id: trace?.spanId },
        custom,
      );
    } catch (error) {
      journal.warnOnce('Writing a log event', error);
    }
  }
}
