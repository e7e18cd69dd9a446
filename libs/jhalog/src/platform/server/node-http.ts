import { IncomingMessage, OutgoingMessage, type ServerResponse } from 'node:http';
import { readString } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';

/** The status line and the headers as they were sent. `getHeader` lacks those that were handed to `writeHead`. */
export const sentHead = (response: ServerResponse): string => readString(response, '_header') ?? '';

/** Whether Node has handed the request to an `upgrade` listener. A client's `Upgrade` header alone does not tell. */
export const isUpgrade = (request: IncomingMessage): boolean =>
  (request as { upgrade?: boolean }).upgrade === true;

export function checkNodeHttp(check: BootCheck): void {
  check.has(
    Object.hasOwn(new OutgoingMessage(), '_header'),
    "The _header of Node's responses",
    'a client that closes as soon as it has read a whole streamed response counts as having aborted',
  );
  check.has(
    Object.hasOwn(new IncomingMessage(undefined as never), 'upgrade'),
    "The upgrade flag of Node's requests",
    'a WebSocket that is routed as a request is not logged as 101, and can time out',
  );
}
