import type { AuthRecord } from '../event/jhalog-event.js';
import { read, readString } from '../format/error-text.js';

const COMPACT_JWT = /^([\w-]+)\.([\w-]+)\.[\w-]*$/;
const LOGGED_CLAIMS = ['iss', 'aud', 'sub', 'jti', 'exp', 'iat', 'scope', 'roles'];

function decodeObject(part: string): object | undefined {
  const text = Buffer.from(part, 'base64url').toString();
  try {
    return text.trimStart().startsWith('{') ? (JSON.parse(text) as object) : undefined;
  } catch {
    return undefined;
  }
}

/** The rest of a token may be personal data, so it stays out. */
export function pickClaims(payload: unknown): Record<string, unknown> {
  const claims: Record<string, unknown> = {};
  for (const name of LOGGED_CLAIMS) {
    const value = read(payload, name);
    if (value != null) claims[name] = value;
  }
  return claims;
}

/** What a token says about itself. Nothing is verified. */
export function decodeJwt(
  token: string,
): Pick<AuthRecord, 'alg' | 'kid' | 'claims' | 'verified'> | undefined {
  const [, encodedHeader, encodedPayload] = COMPACT_JWT.exec(token) ?? [];
  const header = encodedHeader && decodeObject(encodedHeader);
  const payload = header && encodedPayload && decodeObject(encodedPayload);
  if (!payload) return undefined;
  return {
    alg: readString(header, 'alg'),
    kid: readString(header, 'kid'),
    claims: pickClaims(payload),
    verified: false,
  };
}
