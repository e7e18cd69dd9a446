import { Logger, type LoggerService } from '@nestjs/common';
import { LocalBackend, type LocalWriteResult } from '../delivery/local-backend.js';
import type { LogBackend, LogRecord } from '../delivery/log-backend.js';
import type { JhalogLevel } from '../events/level.js';
import * as kinds from '../options/option-kinds.js';
import { readOptionsOf } from '../options/option-reader.js';
import { hasMethod, read } from '../utils/safe-read.js';
import { type BackendOptions, readLevel } from './backend-options.js';
import { StdoutBackend } from './stdout.backend.js';

/** The context under which finished events reach Nest's logger. */
export const EVENT_CONTEXT = 'JhalogEvent';

/** Marks `JhalogLogger`. Handing it an event would make another event, for ever. */
export const FEEDS_JHALOG: unique symbol = Symbol.for('nestjs-jhalog.logger');

/** The part of a pino or winston logger that {@link loggerBackend} calls. */
export interface StructuredLogger {
  debug(entry: object): unknown;
  info(entry: object): unknown;
  warn(entry: object): unknown;
  error(entry: object): unknown;
}

const METHOD_NAMES: Readonly<Record<JhalogLevel, readonly string[]>> = {
  debug: ['debug', 'verbose', 'log'],
  info: ['info', 'log'],
  warning: ['warn', 'warning'],
  error: ['error'],
  critical: ['fatal', 'crit', 'error'],
};

const LOGGER = kinds.kind('a Nest, pino or winston logger', (value) =>
  hasMethod(value, 'error') && (hasMethod(value, 'info') || hasMethod(value, 'log'))
    ? (value as object)
    : undefined,
);

function argumentsFor(logger: object, { line, level }: LogRecord): unknown[] {
  if (!hasMethod(logger, 'info')) {
    // A `Logger` adds its own context; a bare `LoggerService` takes it last, after the stack if there can be one.
    if (logger instanceof Logger) return [line];
    return level === 'error' ? [line, undefined, EVENT_CONTEXT] : [line, EVENT_CONTEXT];
  }
  // pino and winston write a `level` of their own.
  const { level: _level, ...event } = JSON.parse(line) as Record<string, unknown>;
  const isWinston = hasMethod(logger, 'add');
  return isWinston ? [{ message: event['type'], ...event }] : [event];
}

class LoggerBackend extends LocalBackend {
  readonly name = 'logger';
  private stdout: StdoutBackend | undefined;

  constructor(
    private readonly logger: object,
    level: JhalogLevel | undefined,
  ) {
    super(level);
  }

  writeNow(records: readonly LogRecord[], isBlocking: boolean): LocalWriteResult | undefined {
    const target = this.logger instanceof Logger ? this.logger.localInstance : this.logger;
    if (!read(target, FEEDS_JHALOG)) return this.log(records);
    return (this.stdout ??= new StdoutBackend()).writeNow(records, isBlocking);
  }

  private log(records: readonly LogRecord[]): LocalWriteResult | undefined {
    const { logger } = this;
    for (const [index, record] of records.entries()) {
      try {
        const name = METHOD_NAMES[record.level].find((candidate) => hasMethod(logger, candidate)) ?? 'log';
        Reflect.apply(read(logger, name) as () => void, logger, argumentsFor(logger, record));
      } catch (error) {
        return { retry: records.slice(index), error };
      }
    }
    return undefined;
  }
}

/** Hands events to a logger at the matching level: Nest's by default, or a pino or winston one. */
export function loggerBackend(
  logger: LoggerService | StructuredLogger = new Logger(EVENT_CONTEXT),
  options: BackendOptions = {},
): LogBackend {
  return new LoggerBackend(
    readOptionsOf('loggerBackend', { logger }, (reader) => reader.require('logger', LOGGER, 'pino()')),
    readOptionsOf('loggerBackend', options, readLevel),
  );
}
