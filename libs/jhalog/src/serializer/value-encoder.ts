import { types } from 'node:util';
import { type SecretSearch, SHORTEST_IN_NAMES } from '../redaction/known-secrets.js';
import type { Redactor } from '../redaction/redactor.js';
import { REDACTED } from '../redaction/span.js';
import { isError, isObject, read } from '../utils/safe-read.js';
import { SECURITY_EVENT_NAMES, SECURITY_EVENTS } from './field-rules.js';
import { byteLength, quote, quoteStart } from './json-text.js';
import { summaryOf } from './summaries.js';

const MAX_DEPTH = 32;
const MAX_NAME_LENGTH = 256;
const SHORTEST_CUT_STRING = '"..."'.length;
const ERROR_MEMBERS = ['name', 'message', 'code', 'stack', 'cause'];
const AGGREGATE_MEMBERS = [...ERROR_MEMBERS, 'errors'];
const UNREADABLE = '[Unreadable]';

function* membersOf(owner: object, names: readonly string[]): Iterable<[string, unknown]> {
  for (const name of names) yield [name, read(owner, name, UNREADABLE)];
}

function memberNames(value: object): readonly string[] {
  if (!isError(value)) return Object.keys(value);
  const errors = read(value, 'errors');
  const isAggregate = Array.isArray(errors) && (value.name === 'AggregateError' || isError(errors[0]));
  return isAggregate ? AGGREGATE_MEMBERS : ERROR_MEMBERS;
}

function* entriesOf(map: Map<unknown, unknown>): Iterable<[string, unknown]> {
  for (const [key, value] of map) yield [isObject(key) ? '[Object]' : String(key), value];
}

/** Writes any value as redacted JSON within a budget of bytes, and stops working when the budget is spent. */
export class ValueEncoder {
  /** Whether something was left out. */
  cut = false;
  private readonly ancestors: object[] = [];
  private search: SecretSearch | undefined;
  private fieldName = '';

  constructor(
    private readonly redactor: Redactor,
    private bytesLeft: number,
  ) {}

  /** A field of an event as `"name":value`, or nothing where JSON has no such value or there is no room. */
  field(
    name: string,
    value: unknown,
    search: SecretSearch | undefined,
    owner: object | undefined,
  ): string | undefined {
    this.search = search;
    this.fieldName = name;
    return this.member(name, value, owner);
  }

  /** `name` is that of the member that holds the value. */
  value(value: unknown, name?: string): string | undefined {
    switch (typeof value) {
      case 'string':
        return this.string(value);
      case 'number':
        if (this.search?.secrets.hasNumber(value, this.search.shortest)) return this.string(REDACTED);
        return this.spend(Number.isFinite(value) ? String(value) : `"${value}"`);
      case 'boolean':
        return this.spend(String(value));
      case 'bigint':
      case 'symbol':
        return this.string(value.toString());
      case 'object':
        return value === null ? this.spend('null') : this.object(value, name);
      default:
        return undefined;
    }
  }

  private member(name: string, value: unknown, owner: object | undefined): string | undefined {
    if (value === undefined || typeof value === 'function') return undefined;
    if (name.length > MAX_NAME_LENGTH) this.cut = true;
    const { search } = this;
    const depth = this.ancestors.length;
    const nameSearch = search && depth > 0 ? { ...search, shortest: SHORTEST_IN_NAMES } : undefined;
    const prefix = this.spend(`${quote(this.redactor.fieldText(name, MAX_NAME_LENGTH, nameSearch))}:`);
    if (this.fieldName === SECURITY_EVENTS && depth === 2 && SECURITY_EVENT_NAMES.has(name))
      this.search = undefined;
    const json = prefix && this.value(this.redactor.hides(name, value, owner) ? REDACTED : value, name);
    this.search = search;
    return json && prefix + json;
  }

  private spend(json: string): string | undefined {
    const bytes = byteLength(json);
    if (bytes > this.bytesLeft) {
      this.cut = true;
      return undefined;
    }
    this.bytesLeft -= bytes;
    return json;
  }

  private string(text: string): string | undefined {
    const redacted = this.redactor.fieldText(text, Math.max(0, this.bytesLeft), this.search);
    const whole = text.length <= this.bytesLeft ? this.spend(quote(redacted)) : undefined;
    if (whole !== undefined) return whole;
    this.cut = true;
    return this.bytesLeft < SHORTEST_CUT_STRING
      ? undefined
      : this.spend(quoteStart(redacted, this.bytesLeft));
  }

  private object(original: object, name: string | undefined): string | undefined {
    if (this.ancestors.includes(original)) return this.string('[Circular]');
    if (this.ancestors.length >= MAX_DEPTH) {
      const marker = this.string('[Too deep]');
      this.cut = true;
      return marker;
    }
    this.ancestors.push(original);
    try {
      const value = this.simplified(original);
      return isObject(value) ? this.container(value, name) : this.value(value);
    } catch {
      return this.string(UNREADABLE);
    } finally {
      this.ancestors.pop();
    }
  }

  /** What stands for `value` in JSON. */
  private simplified(value: object): unknown {
    // An Error's toJSON is not honoured: axios's returns the request, headers included.
    if (isError(value)) return value;
    const summary = summaryOf(value, (name, item) =>
      this.redactor.hidesParameter(name, item) ? REDACTED : item,
    );
    if (summary !== undefined) return summary;
    const toJSON = read(value, 'toJSON');
    return typeof toJSON === 'function' ? toJSON.call(value) : value;
  }

  private container(value: object, listName: string | undefined): string | undefined {
    if (!this.spend('{}')) return undefined;
    if (Array.isArray(value) || types.isSet(value)) {
      let index = 0;
      const items = this.join(value, (item) => {
        const isSecret = Array.isArray(value) && this.redactor.hidesItem(value, index++, listName);
        return this.value(isSecret ? REDACTED : item) ?? (this.cut ? undefined : this.spend('null'));
      });
      return `[${items}]`;
    }
    const members = types.isMap(value) ? entriesOf(value) : membersOf(value, memberNames(value));
    return `{${this.join(members, ([name, member]) => this.member(name, member, value))}}`;
  }

  private join<T>(items: Iterable<T>, encode: (item: T) => string | undefined): string {
    const cutBefore = this.cut;
    this.cut = false;
    let json = '';
    for (const item of items) {
      const comma = json ? this.spend(',') : '';
      const encoded = comma === undefined ? undefined : encode(item);
      if (encoded !== undefined) json += comma + encoded;
      else if (this.cut) break;
      if (this.cut && this.bytesLeft < SHORTEST_CUT_STRING) break;
    }
    this.cut ||= cutBefore;
    return json;
  }
}
