import { isObject } from '../utils/safe-read.js';
import { type Phrase, STYLE } from './terminal.js';

export const isText = (value: unknown): value is string => typeof value === 'string';
export const isNumber = (value: unknown): value is number => typeof value === 'number';
export const hasMembers = (value: unknown): value is Record<string, unknown> =>
  isObject(value) && !Array.isArray(value);

/** The fields of an event that have not been shown yet. */
export class Fields {
  private readonly remaining: Map<string, unknown>;

  constructor(line: string) {
    this.remaining = new Map(Object.entries(JSON.parse(line) as object));
  }

  /** Removes a field and returns it, if it has the module's shape. An application's field of that name stays. */
  take<Value>(name: string, hasShape: (value: unknown) => value is Value): Value | undefined {
    const value = this.remaining.get(name);
    if (!hasShape(value)) return undefined;
    this.remaining.delete(name);
    return value;
  }

  /** Whether a field is a text that contains `part`. */
  contains(name: string, part: string): boolean {
    const value = this.remaining.get(name);
    return isText(value) && value.includes(part);
  }

  rest(): [string, unknown][] {
    return [...this.remaining];
  }
}

export function duration(seconds: number): string {
  if (seconds >= 0.9995) return `${seconds.toFixed(2)} s`;
  return `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
}

/** A random UUID differs from others at its start. A counter, or an id that begins with the time, does at its end. */
export const shortId = (id: string): string =>
  /^[\da-f]{8}-[\da-f]{4}-4/i.test(id) ? id.slice(0, 8) : id.slice(-8);

/** JSON without the quotes that a reader does not need. */
export function valueText(value: unknown): string {
  if (isText(value)) return /^[^\s"=,{}]+$/.test(value) ? value : JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(valueText).join(', ')}]`;
  if (!hasMembers(value)) return String(value);
  const members = Object.entries(value).map(([name, member]) => `${valueText(name)}: ${valueText(member)}`);
  return `{${members.join(', ')}}`;
}

export const ownField = (name: string, value: unknown): Phrase => [
  { text: `${valueText(name)}=`, style: STYLE.cyan },
  { text: valueText(value) },
];

export const minorField = (name: string, value: unknown): Phrase => [
  { text: `${name}=${valueText(value)}`, style: STYLE.dim },
];
