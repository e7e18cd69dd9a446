import { STATUS_CODES } from 'node:http';
import type { HttpException } from '@nestjs/common';
import { statusOfFault } from '../platform/libraries/driver-errors.js';
import { messageForClient } from '../platform/nest/errors.js';
import { readString } from '../utils/safe-read.js';
import { isHttpException, isUnexpected, ownStatus } from './error-status.js';

/** Picks the status for an error, or returns `undefined` to leave it to the next handler. */
export type JhalogExceptionHandler = (
  error: unknown,
) => number | { status: number; message?: string } | undefined;

interface ErrorBody {
  readonly statusCode: number;
  readonly message: unknown;
}

/** The exception itself, or a body. Each reply has its own, since the application's hooks may add to it. */
export type ErrorReply = HttpException | ErrorBody;

function bodyFor(statusCode: number, message?: unknown): ErrorBody {
  const standard = statusCode === 500 ? 'Internal server error' : (STATUS_CODES[statusCode] ?? 'Error');
  return { statusCode, message: message ?? standard };
}

function askHandler(handler: JhalogExceptionHandler, error: unknown): ErrorBody | undefined {
  const choice = handler(error);
  if (!choice) return undefined;
  const status = typeof choice === 'number' ? choice : choice.status;
  if (Number.isInteger(status) && status >= 200 && status <= 599)
    return bodyFor(status, readString(choice, 'message'));
  // An async handler's rejection would otherwise end the process.
  Promise.resolve(choice).catch(() => undefined);
  throw new TypeError('It must return a status from 200 to 599, { status, message } or undefined.');
}

/** What the client gets for `error`. It is unhandled if nobody foresaw it: the status is a built-in rule's, or from 500 up. */
export function chooseReply(
  error: unknown,
  handlers: readonly JhalogExceptionHandler[],
  onBrokenHandler: (failure: unknown) => void,
): { reply: ErrorReply; isUnhandled: boolean } {
  const unexpected = isUnexpected(error);
  for (const handler of handlers) {
    try {
      const reply = askHandler(handler, error);
      if (reply) return { reply, isUnhandled: unexpected && reply.statusCode >= 500 };
    } catch (failure) {
      onBrokenHandler(failure);
    }
  }
  if (isHttpException(error)) return { reply: error, isUnhandled: unexpected };
  const status = ownStatus(error);
  if (status !== undefined) return { reply: bodyFor(status, messageForClient(error)), isUnhandled: false };
  return { reply: bodyFor(statusOfFault(error)), isUnhandled: true };
}
