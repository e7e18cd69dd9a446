import type { IncomingHttpHeaders } from 'node:http';
import type { AuthRecord } from '../events/jhalog-event.js';
import { isKeyAsName } from '../redaction/basic-names.js';
import { isObject, read, readString } from '../utils/safe-read.js';
import type { Fingerprint } from './fingerprint.js';
import { JwtDecoder } from './jwt.js';

const PASSWORD_FIELD = /^(?:pass(?:word|wd|phrase)?|pwd|(?:current|user)_?password)$/i;
const LOGIN_FIELDS = ['username', 'userName', 'email', 'login', 'user', 'identifier', 'phone'];
const MAX_BODY_FIELDS = 100;

export interface Credential {
  /** What may be written about it. */
  readonly record: AuthRecord;
  /** The account that it is for. A name from a body is written only as a fingerprint. */
  readonly loginName?: string | undefined;
}

function parseBasic(encoded: string, fingerprint: Fingerprint): Credential {
  const decoded = /^[\w+/-]+={0,2}$/.test(encoded) ? Buffer.from(encoded, 'base64').toString() : '';
  const colon = decoded.indexOf(':');
  // Without a colon, or with an empty name, the whole text may be a password.
  if (colon <= 0) return { record: { scheme: 'basic' } };

  const name = decoded.slice(0, colon);
  return isKeyAsName(name, decoded.slice(colon + 1))
    ? { record: { scheme: 'basic', fingerprint: fingerprint(name) } }
    : { record: { scheme: 'basic', user: name }, loginName: name };
}

/** What an `Authorization` header presents. */
export function parseAuthorization(
  header: string,
  fingerprint: Fingerprint,
  jwts: JwtDecoder,
): Credential | undefined {
  const text = header.trim();
  const space = text.search(/\s/);
  if (space === -1 && /^(?:bearer|basic|)$/i.test(text)) return undefined;
  const scheme = space === -1 ? '' : text.slice(0, space).toLowerCase();
  const value = text.slice(space + 1).trimStart();

  if (scheme === 'bearer') return { record: jwts.recordOf('bearer', value, fingerprint(value)) };
  if (scheme === 'basic') return parseBasic(value, fingerprint);
  // These values are derived from a password, so they get no fingerprint.
  if (/^(?:digest|ntlm|negotiate|scram-)/.test(scheme)) return { record: { scheme: 'other' } };
  return {
    record: jwts.recordOf(/^api-?key$/.test(scheme) ? 'api_key' : 'other', value, fingerprint(value)),
  };
}

/** Finds the credentials in a request's headers. */
export class HeaderCredentials {
  private readonly jwts = new JwtDecoder();

  constructor(
    private readonly apiKeyHeaders: readonly string[],
    private readonly fingerprint: Fingerprint,
  ) {}

  /** `undefined` in place of an empty list, since most requests have none. */
  read(headers: IncomingHttpHeaders): Credential[] | undefined {
    const { authorization } = headers;
    const presented =
      typeof authorization === 'string' && parseAuthorization(authorization, this.fingerprint, this.jwts);
    let credentials = presented ? [presented] : undefined;
    for (const name of this.apiKeyHeaders) {
      const key = headers[name];
      if (typeof key === 'string' && key)
        (credentials ??= []).push({ record: { scheme: 'api_key', fingerprint: this.fingerprint(key) } });
    }
    return credentials;
  }
}

/** The first result of `find` for a parsed body or an object directly in it, as in `{ user: { email } }`. */
function searchBody<Found>(
  body: unknown,
  find: (fields: object) => Found | undefined,
  depth = 1,
): Found | undefined {
  if (!isObject(body) || Array.isArray(body) || ArrayBuffer.isView(body)) return undefined;
  const found = find(body);
  if (found !== undefined || depth === 0) return found;
  for (const name of Object.keys(body).slice(0, MAX_BODY_FIELDS)) {
    const nested = searchBody(read(body, name), find, depth - 1);
    if (nested !== undefined) return nested;
  }
  return undefined;
}

function loginNameIn(fields: object): string | undefined {
  return LOGIN_FIELDS.map((name) => readString(fields, name)).find(Boolean);
}

/** A password in a parsed body, with the name beside it. */
export function passwordCredential(body: unknown): Credential | undefined {
  return searchBody<Credential>(body, (fields) =>
    Object.keys(fields).some((name) => PASSWORD_FIELD.test(name) && read(fields, name) != null)
      ? { record: { scheme: 'password' }, loginName: loginNameIn(fields) }
      : undefined,
  );
}

/** A name in a parsed body that has no password, as for a login by one-time code. */
export function nameCredential(body: unknown): Credential | undefined {
  const loginName = searchBody(body, loginNameIn);
  return loginName === undefined ? undefined : { record: {}, loginName };
}
