import type { JhalogEvent } from '../event/jhalog-event.js';
import type { OpenEvent } from '../event/open-event.js';
import { REDACTED } from '../format/redactor.js';
import type { Trail } from './trail.js';

/** Anything shorter would also match inside ordinary words. */
const SHORTEST_SECRET = 4;
const SHORTEST_SECRET_WITHIN_WORDS = 12;

/** Messages say these by themselves. Masking one would garble the message, and give away that it was the password. */
const MESSAGE_WORD =
  /^(?:password|credentials?|token|secret|bearer|basic|user(?:name)?|login|email|invalid|valid|wrong|missing|expired|unknown|unauthorized|error|must|should|empty|string|number|true|false|null|undefined)$/i;

const isWordCharacter = (character: string): boolean => /\w/.test(character);

function withoutSecrets(text: string, secrets: readonly string[], maxLength: number): string {
  const candidates = secrets.filter(
    (secret) => secret.length >= SHORTEST_SECRET && !MESSAGE_WORD.test(secret),
  );
  const longestFirst = candidates.toSorted((a, b) => b.length - a.length);
  return longestFirst.reduce(
    (result, secret) =>
      result.replaceAll(secret, (match, start: number) => {
        const isPartOfWord =
          isWordCharacter(result.charAt(start - 1)) || isWordCharacter(result.charAt(start + match.length));
        return isPartOfWord && secret.length < SHORTEST_SECRET_WITHIN_WORDS ? match : REDACTED;
      }),
    text.slice(0, maxLength * 2 + (longestFirst[0]?.length ?? 0)),
  );
}

/** Puts a trail into an event's fields. */
export function addTrail(fields: JhalogEvent, trail: Trail, event: OpenEvent): void {
  fields.auth = trail.auth;
  if (trail.entries.length > 0) {
    fields.security = true;
    fields.security_events = trail.entries;
  }
  for (const [name, value] of Object.entries(trail.identity ?? {})) {
    if (!event.fields?.has(name)) event.set(name, value);
  }

  const { redact, maxEventSize } = event.journal.settings;
  for (const name of redact ? ['error_detail', 'error_cause'] : []) {
    const text = fields[name] ?? event.fields?.get(name);
    if (typeof text === 'string') fields[name] = withoutSecrets(text, trail.secrets, maxEventSize);
  }
}
