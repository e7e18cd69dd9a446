import { errorChain } from '../errors/error-chain.js';
import type { AuthRecord } from '../events/jhalog-event.js';
import { isBadSignature, isMissingJwt } from '../platform/libraries/error-wording.js';
import { readString } from '../utils/safe-read.js';

type Diagnosis = Pick<AuthRecord, 'reason' | 'detail'>;

/** What the application's verifier left behind. */
export interface FailureEvidence {
  readonly error: unknown;
  /** Passport's `request.authInfo`: the strategy's error, or its challenge. */
  readonly authInfo: unknown;
  /** The `WWW-Authenticate` response header. */
  readonly challenge: unknown;
}

const invalidToken = (detail?: AuthRecord['detail']): Diagnosis => ({ reason: 'invalid_token', detail });

/** Knows the errors of jsonwebtoken, which `@nestjs/jwt` and passport-jwt use, and of jose. */
function verifierDiagnosis(error: unknown): Diagnosis | undefined {
  const name = readString(error, 'name') ?? '';
  if (name === 'TokenExpiredError' || name === 'JWTExpired') return { reason: 'token_expired' };
  if (name === 'NotBeforeError') return invalidToken('not_yet_valid');
  if (name === 'JWSSignatureVerificationFailed') return invalidToken('bad_signature');
  if (!/^(?:JsonWebTokenError|JW[ST]|JOSE)/.test(name)) return undefined;
  return invalidToken(isBadSignature(error) ? 'bad_signature' : undefined);
}

function wantsAnotherScheme({ scheme }: AuthRecord, { authInfo, challenge }: FailureEvidence): boolean {
  const hints = [authInfo, challenge].flat();
  const wanted = hints.flatMap((hint) => {
    if (isMissingJwt(hint)) return ['no jwt'];
    return typeof hint === 'string' ? (hint.toLowerCase().match(/(?<=^|, ?)(?:basic|bearer)\b/g) ?? []) : [];
  });
  return (
    wanted.length > 0 &&
    !wanted.includes(scheme ?? '') &&
    !(scheme === 'bearer' && hints.some(verifierDiagnosis))
  );
}

/** Why a credential was answered with 401, as far as that can be known. */
export function diagnose(credential: AuthRecord, evidence: FailureEvidence): Diagnosis {
  // A credential from the body answers to no challenge. It has no scheme if it is only a name.
  if (credential.scheme === 'password' || !credential.scheme) return { reason: 'invalid_credentials' };
  if (wantsAnotherScheme(credential, evidence)) return { reason: 'scheme_mismatch' };
  // A JWT without `Bearer` in front of it.
  if (credential.scheme === 'other' && credential.claims) return { reason: 'scheme_mismatch' };
  if (credential.scheme !== 'bearer') return { reason: 'invalid_credentials' };

  const fromVerifier = [evidence.authInfo, ...errorChain(evidence.error)]
    .flat()
    .map(verifierDiagnosis)
    .find(Boolean);
  if (!credential.claims)
    return fromVerifier?.reason === 'token_expired' ? fromVerifier : invalidToken('malformed');
  if (credential.alg?.toLowerCase() === 'none') return invalidToken('unsigned');
  if (fromVerifier) return fromVerifier;
  const { exp } = credential.claims;
  return typeof exp === 'number' && exp * 1000 <= Date.now() ? { reason: 'token_expired' } : invalidToken();
}
