import { type FormatDefaults, readFormat, WITH_FORMAT } from '../backends/backend-options.js';
import { loggerBackend } from '../backends/logger.backend.js';
import { stdoutBackend } from '../backends/stdout.backend.js';
import type { LogBackend } from '../delivery/log-backend.js';
import { parseLevel } from '../events/level.js';
import type { JhalogFormat } from '../formats/format.js';
import { DEFAULT_MAX_EVENT_SIZE } from '../jhalog.constants.js';
import { hasMethod, read, readString } from '../utils/safe-read.js';
import * as kinds from './option-kinds.js';
import type { OptionReader } from './option-reader.js';

/** Below this, not even the core fields of an access event fit. */
const SMALLEST_EVENT_SIZE = 512;
const DEFAULT_BUFFER_SIZE = 16 * 1024 * 1024;

export interface DeliverySettings {
  readonly backends: readonly LogBackend[];
  readonly format: JhalogFormat;
  readonly maxEventSize: number;
  readonly maxBufferSize: number;
  /** In milliseconds, as is `shutdownTimeout`. */
  readonly flushPeriod: number;
  readonly shutdownTimeout: number;
}

const isBatchLimit = (limit: unknown): boolean =>
  limit === undefined || (typeof limit === 'number' && limit >= 1);

const BACKEND = kinds.kind("'stdout', 'logger' or a LogBackend", (value) => {
  const name = typeof value === 'string' ? value.toLowerCase() : undefined;
  if (name === 'stdout') return stdoutBackend();
  if (name === 'logger') return loggerBackend();
  const maxBatch = read(value, 'maxBatch');
  const hasLimits = isBatchLimit(read(maxBatch, 'count')) && isBatchLimit(read(maxBatch, 'bytes'));
  return readString(value, 'name') && hasMethod(value, 'write') && hasLimits
    ? (value as LogBackend)
    : undefined;
});

const BACKENDS = kinds.kind(
  `${BACKEND.expected} (an object with name and write), or a list of these`,
  (value) => {
    const backends = kinds.listOf(BACKEND).parse(typeof value === 'string' ? value : [value].flat());
    return backends?.length ? backends : undefined;
  },
);

const takesFormat = (
  backend: LogBackend,
): backend is LogBackend & { [WITH_FORMAT](defaults: FormatDefaults): LogBackend } => WITH_FORMAT in backend;

export function readDeliverySettings(
  reader: OptionReader,
  serverVersion: string | undefined,
): DeliverySettings {
  const settings = {
    backends: reader.read('backend', BACKENDS, "'stdout'") ?? [stdoutBackend()],
    format: readFormat(reader) ?? 'jhalog',
    flushPeriod: (reader.read('flushPeriod', kinds.seconds, '0.5') ?? 1) * 1000,
    maxBufferSize: reader.read('maxBufferSize', kinds.integer(1, ' of bytes'), '1048576'),
    maxEventSize:
      reader.read('maxEventSize', kinds.integer(SMALLEST_EVENT_SIZE, ' of bytes'), '16000') ??
      DEFAULT_MAX_EVENT_SIZE,
    shutdownTimeout: (reader.read('shutdownTimeout', kinds.seconds, '10') ?? 5) * 1000,
  };
  const { maxBufferSize, maxEventSize } = settings;
  // The default yields to a large `maxEventSize`; a buffer that was set too small is a mistake, such as megabytes for bytes.
  if (maxBufferSize !== undefined && maxBufferSize < maxEventSize)
    reader.refuse(
      'maxBufferSize',
      `a number of bytes, at least \`maxEventSize\` (${maxEventSize})`,
      '1048576',
    );
  const defaults: FormatDefaults = { format: settings.format, maxBytes: maxEventSize, serverVersion };
  const backends = settings.backends.map((backend) =>
    takesFormat(backend) ? backend[WITH_FORMAT](defaults) : backend,
  );
  return {
    ...settings,
    backends,
    maxBufferSize: maxBufferSize ?? Math.max(DEFAULT_BUFFER_SIZE, maxEventSize),
  };
}

/** What is allowed but probably not meant. A backend of the user's may have a `level` for a purpose of its own. */
export function deliveryWarnings({ backends, format }: DeliverySettings): string[] {
  const unknownLevels = backends.filter(({ level }) => level && !parseLevel(level));
  return [
    ...(format === 'jhalog' || backends.some(takesFormat)
      ? []
      : ['`format` has no effect: it is for the stdout and file backends.']),
    ...unknownLevels.map(
      ({ name }) =>
        `The backend "${name}" gets every event, as its \`level\` is not ${kinds.level.expected}.`,
    ),
  ];
}
