import { CLASS_VALIDATOR_MESSAGE, PATH_BEFORE_MESSAGE } from '../platform/libraries/error-wording.js';
import { isError, isObject, read, readString } from '../utils/safe-read.js';

const MAX_FIELDS = 50;
const MAX_FIELD_LENGTH = 200;
const MAX_ITEMS = 1000;
const MAX_DEPTH = 16;

/** An object with one of these describes the error as a whole, so its keys are not fields. */
const ENVELOPE_KEYS = ['statusCode', 'status', 'message', 'error', 'errors', 'formErrors'];

/** What the client sent in the body and the query. */
export interface SentInput {
  readonly names: ReadonlySet<string>;
  /** The names whose value is an object or a list. */
  readonly objectNames: ReadonlySet<string>;
  readonly values: ReadonlySet<string>;
}

const isEnvelope = (body: unknown): boolean =>
  isObject(body) && ENVELOPE_KEYS.some((name) => read(body, name) !== undefined);
const join = (parent: string, name: string): string =>
  parent && name ? `${parent}.${name}` : parent || name;

/** Whether `report` is a list of Standard Schema issues, as zod's are, or of class-validator's errors. */
export function isIssueList(report: unknown): boolean {
  const first: unknown = Array.isArray(report) ? report[0] : undefined;
  if (Array.isArray(read(first, 'path'))) return readString(first, 'message') !== undefined;
  return (
    readString(first, 'property') !== undefined &&
    isObject(read(first, 'constraints') ?? read(first, 'children'))
  );
}

function fieldInMessage(message: string, sent: SentInput): string | undefined {
  const [, parents, name] = CLASS_VALIDATOR_MESSAGE.exec(message) ?? [];
  const field = name === undefined ? pathBeforeMessage(message, sent) : `${parents}${name}`;
  // A custom message may begin with the value in place of the name.
  return field === undefined ||
    sent.values.has(field) ||
    sent.values.has(field.slice(field.lastIndexOf('.') + 1))
    ? undefined
    : field;
}

function pathBeforeMessage(message: string, sent: SentInput): string | undefined {
  const path = PATH_BEFORE_MESSAGE.exec(message)?.[1];
  // "Invalid input: expected object" has no path.
  const isProse = path?.includes(' ') && !path.split('.').every((name) => sent.names.has(name));
  return isProse ? undefined : path;
}

function pathOfIssue(issue: object): string | undefined {
  const path = read(issue, 'path');
  if (Array.isArray(path)) return path.map((segment) => String(read(segment, 'key') ?? segment)).join('.');
  return ['property', 'field', 'path', 'param'].map((name) => readString(issue, name)).find(Boolean);
}

/** Walks one report, within bounds: its size is up to the client. */
class FieldCollector {
  readonly fields = new Set<string>();
  private itemsLeft = MAX_ITEMS;

  constructor(private readonly sent: SentInput) {}

  addReport(report: unknown): void {
    if (typeof report === 'string') this.addList(report.split(/[,;] |\n/, MAX_ITEMS), '', 0);
    else if (Array.isArray(report)) this.addList(report, '', 0);
    else if (isObject(report) && !isError(report)) this.addMap(read(report, 'fieldErrors') ?? report, '', 0);
  }

  private add(field: string | undefined): void {
    if (field && this.fields.size < MAX_FIELDS) this.fields.add(field.slice(0, MAX_FIELD_LENGTH));
  }

  /** Messages, issues, or class-validator's tree of errors. */
  private addList(items: readonly unknown[], parent: string, depth: number): void {
    for (const item of items) {
      if (this.itemsLeft-- <= 0) return;
      if (typeof item === 'string') this.add(fieldInMessage(item, this.sent));
      else if (isObject(item)) this.addIssue(item, parent, depth);
    }
  }

  private addIssue(issue: object, parent: string, depth: number): void {
    const name = pathOfIssue(issue);
    if (name === undefined) return isEnvelope(issue) ? undefined : this.addMap(issue, parent, depth);
    const path = join(parent, name);
    const children = read(issue, 'children');
    const unknownKeys = read(issue, 'code') === 'unrecognized_keys' && read(issue, 'keys');
    if (Array.isArray(unknownKeys)) {
      for (const key of unknownKeys.slice(0, MAX_FIELDS)) this.add(join(path, String(key)));
    } else if (Array.isArray(children) && children.length > 0 && depth < MAX_DEPTH) {
      if (read(issue, 'constraints')) this.add(path);
      this.addList(children, path, depth + 1);
    } else {
      this.add(path);
    }
  }

  /** `{ email: 'must be an email', address: { zip: 'must be a number' } }` */
  private addMap(map: unknown, parent: string, depth: number): void {
    const names = isObject(map) ? Object.keys(map) : [];
    for (const name of names) {
      if (this.itemsLeft-- <= 0) return;
      const value = read(map, name);
      // Under a field that was sent as a plain value, an object lists constraints, not fields.
      const isNested = isObject(value) && !Array.isArray(value) && this.sent.objectNames.has(name);
      if (isNested && depth < MAX_DEPTH) this.addMap(value, join(parent, name), depth + 1);
      // Nest marks a shortened report with the key "...".
      else if (name !== '...') this.add(join(parent, name));
    }
  }
}

/** The fields named by the first of `reports` that names any, or else by the exception's whole `body`. */
export function invalidFields(reports: readonly unknown[], body: unknown, sent: SentInput): string[] {
  for (const report of isEnvelope(body) ? reports : [...reports, body]) {
    const collector = new FieldCollector(sent);
    collector.addReport(report);
    if (collector.fields.size > 0) return [...collector.fields];
  }
  return [];
}
