import { Buffer } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import { isObject, read } from '../utils/safe-read.js';
import { urlDecoded } from '../utils/url-decoding.js';
import { isKeyAsName } from './basic-names.js';
import { SHORTEST_IN_MESSAGES } from './known-secrets.js';
import type { Redactor } from './redactor.js';
import { isOpaque } from './value-kinds.js';

/** Each part of a request has its own limit, so that a flood in one does not push out the secrets of another. */
const MAX_SECRETS_PER_PART = 64;
const MAX_BODY_MEMBERS = 20_000;
const MAX_MEMBERS_PER_CONTAINER = 5000;
const LONGEST_TEXT_BODY = 65_536;

/** When there are too many secrets, those with the usual names are kept first. */
const USUAL_NAME =
  /^(?:x-)?(?:(?:new|old|current|access|refresh|id|client|api|auth|connect)[_.-]?)?(?:password|token|secret|key|authorization|session|sid)$/i;
/** A usual name gets three values in before any other name gets its first. */
const UNUSUAL_NAME_PENALTY = 2.5;
const SESSION_COOKIE = /sess|auth|remember|login|identity|\.sig$|^__(?:host|secure)-/i;
const SHORTEST_SESSION = 8;
const SHORTEST_RANDOM_COOKIE = 16;
/** `"password": "…"` in JSON, and `password: "…"` in GraphQL. */
const NAMED_STRING = /\b(\w{2,64})"?\s{0,3}:\s{0,3}"((?:[^"\\]|\\.){1,4096})"/g;
/** Members of a `credentials` object that only say whose they are. */
const IDENTIFIER = /^(?:user(?:_?name)?|login|e?mail|name|id|type|kind|provider|scheme|scope)$/i;

type Found = [name: string, value: string];

function add(found: Found[], name: string, value: string): void {
  if (value.length >= SHORTEST_IN_MESSAGES) found.push([name, value]);
}

function addEncoded(found: Found[], name: string, raw: string, decoded: string): void {
  add(found, name, decoded);
  if (raw !== decoded) add(found, name, raw);
}

/** Moves a part's secrets to `secrets`. Over the limit, the names take turns, so that no name's values push out another's. */
function takeFrom(found: Found[], secrets: string[]): void {
  if (found.length === 0) return;
  let kept = found;
  if (found.length > MAX_SECRETS_PER_PART) {
    const counts = new Map<string, number>();
    const ranked = found.map((entry) => {
      const earlier = counts.get(entry[0]) ?? 0;
      counts.set(entry[0], earlier + 1);
      return { entry, rank: earlier + (USUAL_NAME.test(entry[0]) ? 0 : UNUSUAL_NAME_PENALTY) };
    });
    kept = ranked
      .toSorted((a, b) => a.rank - b.rank)
      .slice(0, MAX_SECRETS_PER_PART)
      .map(({ entry }) => entry);
  }
  for (const [, value] of kept) if (!secrets.includes(value)) secrets.push(value);
  found.length = 0;
}

function addBasic(found: Found[], name: string, encoded: string): void {
  const decoded = Buffer.from(encoded, 'base64').toString();
  const colon = decoded.indexOf(':');
  const password = decoded.slice(colon + 1);
  add(found, name, password);
  const user = decoded.slice(0, Math.max(0, colon));
  if (isKeyAsName(user, password) || (!user.includes('@') && looksRandom(user))) add(found, name, user);
}

function addHeader(found: Found[], name: string, value: string): void {
  const space = value.indexOf(' ');
  const hasScheme = space > 0 && (name.endsWith('authorization') || /^(?:bearer|basic|token) /i.test(value));
  const credential = hasScheme ? value.slice(space + 1).trim() : value;
  add(found, name, credential);
  if (!hasScheme) return;
  if (space === 'basic'.length && /^basic/i.test(value)) addBasic(found, name, credential);
  // `Token token="…"`, Digest, OAuth 1 and AWS signatures have parameters.
  else if (credential.includes('=')) {
    for (const [, parameter] of credential.matchAll(/(?:token|key|response|signature|mac)="?([^\s",]+)/gi))
      add(found, name, parameter!);
  }
}

function looksRandom(value: string): boolean {
  return value.length >= SHORTEST_RANDOM_COOKIE && isOpaque(value);
}

function addCookies(found: Found[], redactor: Redactor, header: string): void {
  for (const cookie of header.split(';')) {
    const equals = cookie.indexOf('=');
    const name = cookie.slice(0, Math.max(0, equals)).trim();
    const raw = cookie
      .slice(equals + 1)
      .trim()
      .replace(/^"(.*)"$/, '$1');
    const value = urlDecoded(raw);
    const isSession = looksRandom(value) || (value.length >= SHORTEST_SESSION && SESSION_COOKIE.test(name));
    if (!(isSession ? !redactor.allows(name) : redactor.hides(name, value))) continue;
    addEncoded(found, name, raw, value);
    // The application sees a signed cookie without its signature.
    const dot = value.lastIndexOf('.');
    if (value.startsWith('s:') && dot > 0) add(found, name, value.slice(2, dot));
    else if (dot > 0 && /^[\w+/-]{43}=?$/.test(value.slice(dot + 1))) add(found, name, value.slice(0, dot));
  }
}

function addParameters(found: Found[], redactor: Redactor, query: string): void {
  for (const parameter of query.split('&', MAX_BODY_MEMBERS)) {
    const equals = parameter.indexOf('=');
    if (equals <= 0) continue;
    const name = urlDecoded(parameter.slice(0, equals));
    const raw = parameter.slice(equals + 1);
    const value = urlDecoded(raw.replaceAll('+', ' '));
    if (redactor.hidesParameter(name, value)) addEncoded(found, name, raw, value);
  }
}

/** For a body that was not parsed, and for the arguments written into a GraphQL query. */
function addNamedStrings(found: Found[], redactor: Redactor, text: string): void {
  for (const [, name, value] of text.slice(0, LONGEST_TEXT_BODY).matchAll(NAMED_STRING)) {
    if (redactor.hides(name!, value)) add(found, name!, value!);
  }
}

/** Breadth first, so that the limit drops the deepest members. */
function addBodyMembers(found: Found[], redactor: Redactor, body: object): void {
  const queue: [container: object, secretName: string | undefined][] = [[body, undefined]];
  const seen = new Set<object>([body]);
  let membersLeft = MAX_BODY_MEMBERS;
  for (const [container, secretName] of queue) {
    const names = Array.isArray(container)
      ? Object.keys(container.slice(0, MAX_MEMBERS_PER_CONTAINER))
      : Object.keys(container);
    const isList = Array.isArray(container);
    for (const name of names) {
      // The top level is always read whole: the body parser has bounded it.
      if (membersLeft-- <= 0 && container !== body) return;
      const value = read(container, name);
      const isNamed = !isList && redactor.mayHide(name) && redactor.hides(name, value, container);
      const hiddenAs = isNamed ? name : secretName && !IDENTIFIER.test(name) ? secretName : undefined;
      if (typeof value === 'object') {
        if (value === null || ArrayBuffer.isView(value) || seen.has(value)) continue;
        seen.add(value);
        queue.push([value, hiddenAs]);
      } else if (hiddenAs && (typeof value === 'string' || typeof value === 'number')) {
        add(found, hiddenAs, String(value));
      } else if (typeof value === 'string') {
        if (name === 'query') addNamedStrings(found, redactor, value);
        // An OAuth code, as in a URL.
        else if (name === 'code' && 'grant_type' in container && redactor.hidesParameter(name, value))
          add(found, name, value);
      }
    }
  }
}

function addBody(found: Found[], redactor: Redactor, body: unknown): void {
  if (typeof body === 'string') {
    addNamedStrings(found, redactor, body);
    if (/^[\w%.[\]-]+=/.test(body)) addParameters(found, redactor, body.slice(0, LONGEST_TEXT_BODY));
  } else if (isObject(body) && !ArrayBuffer.isView(body)) {
    try {
      addBodyMembers(found, redactor, body);
    } catch {
      // The application can replace the body with anything, such as a revoked proxy. What was found so far is kept.
    }
  }
}

/** The secrets in a request's headers, cookies and query. */
export function secretsInHead(redactor: Redactor, headers: IncomingHttpHeaders, url: string): string[] {
  const secrets: string[] = [];
  if (!redactor.isEnabled) return secrets;
  const found: Found[] = [];

  for (const name in headers) {
    const value = headers[name];
    if (name === 'cookie' || !redactor.hides(name, value)) continue;
    if (typeof value === 'string') addHeader(found, name, value);
    else if (Array.isArray(value)) for (const item of value) addHeader(found, name, String(item));
  }
  takeFrom(found, secrets);

  if (typeof headers.cookie === 'string') addCookies(found, redactor, headers.cookie);
  takeFrom(found, secrets);

  const queryStart = url.indexOf('?');
  if (queryStart !== -1) addParameters(found, redactor, url.slice(queryStart + 1));
  takeFrom(found, secrets);
  return secrets;
}

/** The secrets in a request's body, parsed or not. */
export function secretsInBody(redactor: Redactor, body: unknown): string[] {
  const secrets: string[] = [];
  if (!redactor.isEnabled) return secrets;
  const found: Found[] = [];
  addBody(found, redactor, body);
  takeFrom(found, secrets);
  return secrets;
}
