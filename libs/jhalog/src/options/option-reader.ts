import { inspect } from 'node:util';
import { Redactor } from '../redaction/redactor.js';
import { isObject } from '../utils/safe-read.js';

/** Returns the value that an option means, or `undefined` if it means none. */
export interface Kind<Value> {
  readonly expected: string;
  /** A value of this kind may hold a key, so a complaint names only its type. */
  readonly isSecret?: boolean;
  parse(value: unknown): Value | undefined;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** What `''.split(',')` gives. */
const isBlankList = (value: unknown): boolean =>
  Array.isArray(value) && value.length === 1 && typeof value[0] === 'string' && value[0].trim() === '';

const comparable = (name: string): string => name.toLowerCase().replace(/[^a-z]/g, '');

function sharedPairs(a: string, b: string): number {
  const pairs = [...a].slice(1).filter((letter, index) => b.includes(a.charAt(index) + letter));
  return (2 * pairs.length) / (a.length + b.length - 2);
}

function closest(name: string, candidates: readonly string[]): string | undefined {
  const scored = candidates.map((candidate) => ({
    candidate,
    score: sharedPairs(comparable(name), comparable(candidate)),
  }));
  const [best] = scored.toSorted((a, b) => b.score - a.score);
  return best && best.score >= 0.5 ? best.candidate : undefined;
}

/** Reads one object of options, and words every complaint alike: the option, the value, a valid example. */
export class OptionReader {
  private readonly asked: string[] = [];

  constructor(
    private readonly values: Record<string, unknown>,
    private readonly prefix = '',
    /** The function that takes these options, if it is not the module. */
    private readonly owner?: string,
  ) {}

  read<Value>(name: string, kind: Kind<Value>, example: string): Value | undefined {
    this.asked.push(name);
    const given = this.values[name];
    const value = typeof given === 'string' ? given.trim() : given;
    // An environment variable that is set to nothing is not set.
    if (value === undefined || value === '' || isBlankList(value)) return undefined;
    return kind.parse(value) ?? this.refuse(name, kind.expected, example, kind.isSecret);
  }

  require<Value>(name: string, kind: Kind<Value>, example: string): Value {
    return this.read(name, kind, example) ?? this.refuse(name, kind.expected, example, kind.isSecret);
  }

  /** Reads a nested object with `readAll`, then checks it for unknown names. */
  nested<Value>(
    name: string,
    values: Record<string, unknown>,
    readAll: (reader: OptionReader) => Value,
  ): Value {
    const reader = new OptionReader(values, `${this.prefix}${name}.`, this.owner);
    const result = readAll(reader);
    reader.refuseUnknown();
    return result;
  }

  refuseUnknown(): void {
    const name = Object.keys(this.values).find((key) => !this.asked.includes(key));
    if (name === undefined) return;
    const meant = closest(name, this.asked);
    const hint = meant
      ? `did you mean \`${this.prefix}${meant}\`?`
      : `the options are ${this.asked.join(', ')}.`;
    throw new Error(
      `nestjs-jhalog: unknown option \`${this.prefix}${name}\`${this.ofOwner} (${this.shown(name, meant, this.owner !== undefined)}); ${hint}`,
    );
  }

  refuse(name: string, expected: string, example: string, isSecret = false): never {
    throw new Error(
      `nestjs-jhalog: the option \`${this.prefix}${name}\`${this.ofOwner} must be ${expected}, but is ${this.shown(name, name, isSecret)}. ` +
        `For example: ${name}: ${example}`,
    );
  }

  private get ofOwner(): string {
    return this.owner ? ` of ${this.owner}()` : '';
  }

  private shown(name: string, meant = name, isSecret = false): string {
    const value = this.values[name];
    const redactor = new Redactor({});
    if (isSecret || redactor.hides(name, value) || redactor.hides(meant, value))
      return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
    return redactor.text(inspect(value, { depth: 1, breakLength: Infinity }), 200);
  }
}

/** Reads the options of a function such as `fileBackend`, and refuses unknown ones. */
export function readOptionsOf<Value>(
  owner: string,
  options: unknown,
  readAll: (reader: OptionReader) => Value,
): Value {
  if (!isObject(options)) throw new Error(`nestjs-jhalog: ${owner}() takes an object of options.`);
  const reader = new OptionReader(options as Record<string, unknown>, '', owner);
  const result = readAll(reader);
  reader.refuseUnknown();
  return result;
}
