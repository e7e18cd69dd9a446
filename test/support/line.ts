import { createTestLog } from 'nestjs-jhalog/testing';
import { checkEvents } from './schema.js';

/** The event that results from setting `fields`. */
export async function eventWith(fields: unknown, options = {}): Promise<any> {
  const log = createTestLog(options);
  return checkEvents([await log.record(() => log.service.set(fields as object))])[0];
}

export const base64 = (text: string) => Buffer.from(text).toString('base64');

/** A token with any header and signature, which no library would sign. */
export const craftJwt = (header: object, payload: object, signature = 'FAKE') =>
  [
    ...[header, payload].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')),
    signature,
  ].join('.');
