import { type SecretSearch, SHORTEST_IN_NAMES } from '../redaction/known-secrets.js';
import type { Redactor } from '../redaction/redactor.js';
import { REDACTED } from '../redaction/span.js';
import { type FieldSource, isVerbatim, type Searches, searchKindOf } from './field-rules.js';
import { MAX_BYTES_PER_CHARACTER, quote } from './json-text.js';

/** Fields whose text is costly to check, and is mostly one of a few hundred. */
const REPEATING = new Set(['route', 'client_user_agent', 'scheme', 'iss', 'aud', 'scope']);
// Names and texts can come from clients, so the caches are bounded.
const MAX_CACHED = 500;
const LONGEST_CACHED = 256;
const NO_VALUE = Symbol();
const MAX_DEPTH = 6;
const MASK = `"${REDACTED}"`;

type Fields = ReadonlyMap<string, unknown> | undefined;

/** What is worked out once for each member name. */
interface Name {
  readonly key: string;
  /** `"name":` */
  readonly json: string;
  readonly mayBeSecret: boolean;
  readonly texts: Map<string, string> | undefined;
  lastText: string;
  lastJson: string;
}

/** The n-th field of the previous event of a type. The next mostly has the same name there, and often the same value. */
interface Slot {
  readonly key: string;
  readonly source: FieldSource;
  readonly name: Name;
  readonly isVerbatim: boolean;
  readonly searchKind: keyof Searches | undefined;
  /** `{"name":` or `,"name":` */
  readonly prefix: string;
  value: unknown;
  member: string;
}

function cache<Value>(values: Map<string, Value>, key: string, value: Value): Value {
  if (values.size === MAX_CACHED) values.clear();
  if (key.length <= LONGEST_CACHED) values.set(key, value);
  return value;
}

function holdsKnownSecret(value: unknown, { secrets, shortest }: SecretSearch): boolean {
  if (typeof value === 'string') return secrets.mayOccurIn(value, shortest);
  return typeof value === 'number' && secrets.hasNumber(value, shortest);
}

/**
 * The serialiser's fast path, for plain data that is well within the size limit and holds no known secret. It writes
 * the same line as the general path. Each method returns `undefined` to leave the event to that path.
 */
export class QuickLine {
  private readonly names = new Map<string, Name>();
  private readonly slotsByType = new Map<string, Slot[]>();
  private readonly defaults: readonly (readonly [string, unknown])[];
  private readonly maxLength: number;

  constructor(
    private readonly redactor: Redactor,
    maxBytes: number,
    private readonly defaultFields?: Fields,
  ) {
    // The general path measures a text before redaction shortens it, so only half of the limit is safe to use here.
    this.maxLength = Math.floor(maxBytes / MAX_BYTES_PER_CHARACTER / 2);
    this.defaults = [...(defaultFields ?? [])];
  }

  of(core: Record<string, unknown>, custom: Fields, searches?: Searches): string | undefined {
    const type = typeof core['type'] === 'string' ? core['type'] : '';
    const slots = this.slotsByType.get(type) ?? cache(this.slotsByType, type, []);
    let line = '';
    let index = 0;
    for (const key in core) {
      const value = core[key];
      if (value === undefined || value === null) continue;
      const member = this.member(slots, index++, key, 'core', value, searches, custom);
      if (member === undefined || (line += member).length > this.maxLength) return undefined;
    }
    for (const field of this.defaults) {
      const key = field[0];
      const isReplaced = custom !== undefined && custom.has(key);
      const value = isReplaced ? custom.get(key) : field[1];
      if (value === undefined || value === null || (core[key] !== undefined && Object.hasOwn(core, key)))
        continue;
      const member = this.member(
        slots,
        index++,
        key,
        isReplaced ? 'custom' : 'default',
        value,
        searches,
        custom,
      );
      if (member === undefined || (line += member).length > this.maxLength) return undefined;
    }
    if (custom) {
      for (const [key, value] of custom) {
        if (value === undefined || value === null || this.defaultFields?.has(key)) continue;
        if (core[key] !== undefined && Object.hasOwn(core, key)) continue;
        const member = this.member(slots, index++, key, 'custom', value, searches, custom);
        if (member === undefined || (line += member).length > this.maxLength) return undefined;
      }
    }
    return index === 0 ? undefined : `${line}}`;
  }

  private member(
    slots: Slot[],
    index: number,
    key: string,
    source: FieldSource,
    value: unknown,
    searches: Searches | undefined,
    custom: Fields,
  ): string | undefined {
    let slot = slots[index];
    if (slot?.key !== key || slot.source !== source) {
      const name = this.nameOf(key);
      if (!name) return undefined;
      slot = slots[index] = {
        key,
        source,
        name,
        isVerbatim: isVerbatim(key, source),
        searchKind: searchKindOf(key, source),
        prefix: (index === 0 ? '{' : ',') + name.json,
        value: NO_VALUE,
        member: '',
      };
    }
    const isAsGiven = slot.isVerbatim && typeof value === 'string';
    if (slot.name.mayBeSecret && !isAsGiven) {
      if (typeof value === 'function') return undefined;
      if (this.redactor.hides(key, value, source === 'custom' ? custom : undefined))
        return slot.prefix + MASK;
    }
    const search = searches && slot.searchKind && searches[slot.searchKind];
    if (value === slot.value) return search && holdsKnownSecret(value, search) ? undefined : slot.member;

    const json = isAsGiven ? quote(value) : this.encode(slot.name, value, 0, search);
    if (json === undefined) return undefined;
    const member = slot.prefix + json;
    // An object can change while it stays the same one.
    if (typeof value !== 'object') {
      slot.value = value;
      slot.member = member;
    }
    return member;
  }

  /** `name` is that of the nearest member; the items of a list share it. */
  private encode(
    name: Name,
    value: unknown,
    depth: number,
    search: SecretSearch | undefined,
  ): string | undefined {
    if (typeof value === 'string') {
      if (value.length > this.maxLength || (search && holdsKnownSecret(value, search))) return undefined;
      return this.text(name, value);
    }
    if (typeof value === 'number')
      return Number.isFinite(value) && !(search && holdsKnownSecret(value, search)) ? `${value}` : undefined;
    if (typeof value === 'boolean' || value === null) return `${value}`;
    if (typeof value !== 'object' || depth >= MAX_DEPTH) return undefined;
    try {
      const prototype: unknown = Object.getPrototypeOf(value);
      if (prototype === Date.prototype) {
        const date: unknown = (value as Date).toJSON();
        return typeof date === 'string' ? this.encode(name, date, depth, search) : undefined;
      }
      if ('toJSON' in value) return undefined;
      if (prototype === Object.prototype || prototype === null) return this.object(value, depth + 1, search);
      return prototype === Array.prototype && Array.isArray(value)
        ? this.list(name, name.key, value, depth + 1, search)
        : undefined;
    } catch {
      return undefined;
    }
  }

  private text(name: Name, text: string): string {
    if (name.texts) return name.texts.get(text) ?? cache(name.texts, text, quote(this.redactor.text(text)));
    if (text === name.lastText) return name.lastJson;
    const json = this.redactor.isPlainId(text) ? `"${text}"` : quote(this.redactor.text(text));
    if (text.length <= LONGEST_CACHED) {
      name.lastText = text;
      name.lastJson = json;
    }
    return json;
  }

  private list(
    name: Name,
    listName: string | undefined,
    list: readonly unknown[],
    depth: number,
    search: SecretSearch | undefined,
  ): string | undefined {
    let json = '[';
    for (let index = 0; index < list.length; index++) {
      const item = list[index];
      let encoded: string | undefined;
      if (this.redactor.hidesItem(list, index, listName)) encoded = MASK;
      else if (!Array.isArray(item)) encoded = this.encode(name, item, depth, search);
      else if (depth < MAX_DEPTH && Object.getPrototypeOf(item) === Array.prototype && !('toJSON' in item))
        encoded = this.list(name, undefined, item, depth + 1, search);
      if (encoded === undefined || (json += index === 0 ? encoded : `,${encoded}`).length > this.maxLength)
        return undefined;
    }
    return `${json}]`;
  }

  private object(owner: object, depth: number, search: SecretSearch | undefined): string | undefined {
    let json = '';
    for (const key of Object.keys(owner)) {
      const value = (owner as Record<string, unknown>)[key];
      if (value === undefined) continue;
      const name = this.nameOf(key);
      if (!name || typeof value === 'function' || search?.secrets.mayOccurIn(key, SHORTEST_IN_NAMES))
        return undefined;
      const isSecret = name.mayBeSecret && this.redactor.hides(key, value, owner);
      const encoded = isSecret ? MASK : this.encode(name, value, depth, search);
      if (encoded === undefined || (json += (json ? ',' : '{') + name.json + encoded).length > this.maxLength)
        return undefined;
    }
    return json ? `${json}}` : '{}';
  }

  private nameOf(key: string): Name | undefined {
    if (key.length > LONGEST_CACHED) return undefined;
    return (
      this.names.get(key) ??
      cache(this.names, key, {
        key,
        json: `${quote(this.redactor.text(key))}:`,
        mayBeSecret: this.redactor.mayHide(key),
        texts: REPEATING.has(key) ? new Map() : undefined,
        lastText: '',
        lastJson: '""',
      })
    );
  }
}
