import { createHmac, createSecretKey, randomBytes } from 'node:crypto';

const HEX_DIGITS = 16;

/** A short keyed hash: equal secrets can be matched up, and a weak one cannot be guessed from the log. */
export type Fingerprint = (secret: string) => string;

export function createFingerprint(secret: string | undefined): Fingerprint {
  const key = createSecretKey(secret === undefined ? randomBytes(32) : Buffer.from(secret));
  return (text) => createHmac('sha256', key).update(text).digest('hex').slice(0, HEX_DIGITS);
}
