import { findSecrets, mayHoldSecret } from './find-secrets.js';
import { isIdOrPath } from './id-or-path.js';
import { KnownSecrets, type SecretSearch, SHORTEST_IN_MESSAGES } from './known-secrets.js';
import { SecretKeys } from './secret-keys.js';
import { dependsOnOwner, isSecretByOwner, isSecretItem } from './secret-members.js';
import { maskSpans, type Span } from './span.js';

/** How far past a cut the text is still searched, so that a secret which straddles the cut is recognised. */
const LOOK_AHEAD = 2048;

/** Changes to the built-in redaction. */
export interface RedactOptions {
  /** Field names whose values are secret. A string matches in any spelling: `iban` covers `IBAN`. */
  keys?: readonly (string | RegExp)[];
  /** Shapes of secrets inside any text. The whole match is replaced. */
  patterns?: readonly RegExp[];
  /** Names that are never masked by key, matched as `keys` are. Shapes inside their values still are masked. */
  allow?: readonly (string | RegExp)[];
}

/** Finds secrets by the name they are stored under, by their shape inside text, and by their known value. */
export class Redactor {
  /** False with `redact: false`. */
  readonly isEnabled: boolean;
  private readonly keys: SecretKeys | undefined;
  private readonly patterns: readonly RegExp[];

  constructor(options: RedactOptions | false) {
    this.isEnabled = options !== false;
    this.keys = options ? new SecretKeys(options.keys ?? [], options.allow ?? []) : undefined;
    this.patterns = ((options && options.patterns) || []).map(
      (pattern) => new RegExp(pattern, `${pattern.flags.replace(/[gy]/g, '')}g`),
    );
  }

  /** Whether the value of the member `name` is secret. With `owner`, the members beside it count too. */
  hides(name: string, value: unknown, owner?: object): boolean {
    const { keys } = this;
    if (!keys) return false;
    return keys.hides(name, value) || (owner !== undefined && isSecretByOwner(keys, owner, name, value));
  }

  /** Whether `hides` can be true for this name, with any value and owner. */
  mayHide(name: string): boolean {
    return this.keys !== undefined && (this.keys.secrecyOf(name) !== 'never' || dependsOnOwner(name));
  }

  /** Whether an item of a list is the value of the secret name before it. */
  hidesItem(list: readonly unknown[], index: number, listName: string | undefined): boolean {
    return index > 0 && this.keys !== undefined && isSecretItem(this.keys, list, index, listName);
  }

  /** Like `hides`, for a query parameter: names such as `key` and `sig` are secret in a URL only. */
  hidesParameter(name: string, value: string): boolean {
    return this.keys?.hidesParameter(name, value) ?? false;
  }

  /** Whether `redact.allow` has this name. */
  allows(name: string): boolean {
    return this.keys?.allows(name) ?? true;
  }

  /** Whether `text` is an id or a path that needs neither masking nor escaping. */
  isPlainId(text: string): boolean {
    return this.patterns.length === 0 && isIdOrPath(text);
  }

  /** The first `length` characters of `text`, with secrets masked. The work is bounded by `length`. */
  text(text: string, length = text.length, secrets?: readonly string[]): string {
    const search = secrets?.length
      ? { secrets: new KnownSecrets(secrets), shortest: SHORTEST_IN_MESSAGES }
      : undefined;
    return this.fieldText(text, length, search);
  }

  /** As `text()`, with known secrets that the serialiser has prepared once for all the fields of an event. */
  fieldText(text: string, length: number, search: SecretSearch | undefined): string {
    if (!this.keys) return text.slice(0, length);
    const searched = text.slice(0, length + LOOK_AHEAD);
    const isSuspect = mayHoldSecret(searched);
    if (!isSuspect && !search && this.patterns.length === 0) return text.slice(0, length);

    const spans: Span[] = [];
    search?.secrets.find(text, search.shortest, length, spans);
    if (isSuspect) findSecrets(searched, this.keys, spans);
    for (const pattern of this.patterns) {
      for (const { 0: secret, index } of searched.matchAll(pattern)) {
        if (secret) spans.push([index, index + secret.length]);
      }
    }
    return spans.length === 0 ? text.slice(0, length) : maskSpans(searched, spans, length);
  }
}
