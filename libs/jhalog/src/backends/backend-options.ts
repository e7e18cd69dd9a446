import type { JhalogLevel } from '../events/level.js';
import { FORMATS, type JhalogFormat } from '../formats/format.js';
import { DEFAULT_MAX_EVENT_SIZE } from '../jhalog.constants.js';
import * as kinds from '../options/option-kinds.js';
import type { OptionReader } from '../options/option-reader.js';
import type { OrText } from '../options/or-text.js';

/** What every built-in backend takes. */
export interface BackendOptions {
  /**
   * The lowest level that this backend gets, of the events that the module's own `level` lets through.
   * @default all of them
   */
  level?: OrText<JhalogLevel>;
}

/** What the stdout and file backends take. */
export interface TextBackendOptions extends BackendOptions {
  /** @default the module's `format` */
  format?: OrText<JhalogFormat>;
}

export interface TextBackendSettings {
  readonly level?: JhalogLevel | undefined;
  readonly format?: JhalogFormat | undefined;
}

/** What the module's options add to a format. */
export interface FormatDefaults {
  readonly format: JhalogFormat;
  readonly maxBytes: number;
  readonly serverVersion: string | undefined;
}

/** For a backend that is used without the module, as inside one of the user's. */
export const DEFAULTS_WITHOUT_MODULE: FormatDefaults = {
  format: 'jhalog',
  maxBytes: DEFAULT_MAX_EVENT_SIZE,
  serverVersion: undefined,
};

/** A method of the stdout and file backends. It returns the backend to use under the module's `FormatDefaults`. */
export const WITH_FORMAT: unique symbol = Symbol.for('nestjs-jhalog.withFormat');

const FORMAT = kinds.kind(`one of ${FORMATS.join(', ')}`, (value) =>
  FORMATS.find((format) => format === String(value).toLowerCase()),
);

export const readLevel = (reader: OptionReader): JhalogLevel | undefined =>
  reader.read('level', kinds.level, "'error'");

export const readFormat = (reader: OptionReader): JhalogFormat | undefined =>
  reader.read('format', FORMAT, "'gcp'");
