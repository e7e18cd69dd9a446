import { type ArgumentsHost, IntrinsicException, ParseIntPipe } from '@nestjs/common';
import { type AbstractHttpAdapter, BaseExceptionFilter } from '@nestjs/core';
import { isError, read, readString } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';

/** Whether Nest's own filter would answer `error` with its `statusCode`. The rule differs between Nest 11 and 12. */
export function nestTakesStatusOf(error: unknown): boolean {
  const { prototype } = BaseExceptionFilter;
  if (typeof prototype.isHttpError === 'function') return prototype.isHttpError(error);
  return typeof read(error, 'statusCode') === 'number' && !hasForeignShape(error);
}

/** An `Error` with a `statusCode` that is neither of `http-errors` nor of Fastify, such as an SDK's. */
export function hasForeignShape(error: unknown): boolean {
  return (
    isError(error) &&
    typeof read(error, 'expose') !== 'boolean' &&
    error.name !== 'FastifyError' &&
    !readString(error, 'code')?.startsWith('FST_')
  );
}

/** Nest 12 hides the message of an error that is not meant to be exposed. Nest 11 lacks the method, and hides none. */
export function messageForClient(error: unknown): unknown {
  const hide = read(BaseExceptionFilter.prototype, 'getHttpErrorMessage');
  return typeof hide === 'function'
    ? hide.call(BaseExceptionFilter.prototype, error)
    : read(error, 'message');
}

/** Nest's own 404. `ServeStaticModule` answers a missing file in the same words, from its catch-all route. */
export function isRouteNotFound(error: unknown, method: string, url: string): boolean {
  return readString(error, 'message') === `Cannot ${method} ${url}`;
}

/** A stack frame of a validation pipe, known by its class or, for a subclass, by Nest's file. */
const PIPE_FRAME = /^ +at (?:async )?\w*(?:Validation|Zod)Pipe\.|[/\\-]validation\.pipe\.[cm]?[jt]s:\d/m;

/** Nest marks these errors in no way, so they are known by the wording of its `Parse…` pipes, or by their stack. */
export function isFromValidationPipe(error: unknown, message: unknown): boolean {
  return (
    (typeof message === 'string' && message.startsWith('Validation failed')) ||
    PIPE_FRAME.test(readString(error, 'stack') ?? '')
  );
}

/** Shows Nest's filter an error that is not to be exposed, of the one class that it does not print. */
function hidesWhatNestHides(): boolean {
  const error = Object.assign(new IntrinsicException('hidden'), {
    statusCode: 502,
    status: 502,
    expose: false,
  });
  let sent: unknown;
  const adapter = { isHeadersSent: () => false, reply: (_: unknown, body: unknown) => (sent = body) };
  const host = { getArgByIndex: () => ({}) };
  try {
    new BaseExceptionFilter().handleUnknownError(
      error,
      host as unknown as ArgumentsHost,
      adapter as unknown as AbstractHttpAdapter,
    );
    return read(sent, 'message') === messageForClient(error);
  } catch {
    return false;
  }
}

async function recognisesPipeErrors(): Promise<boolean> {
  try {
    await new ParseIntPipe().transform('x', { type: 'param' });
    return false;
  } catch (error) {
    return isFromValidationPipe(error, read(error, 'message'));
  }
}

export async function checkNestErrors(check: BootCheck): Promise<void> {
  const knowsStatus = check.has(
    read(BaseExceptionFilter.prototype, 'isHttpError'),
    "Nest's BaseExceptionFilter.isHttpError",
    'only the errors of http-errors and Fastify keep their own statusCode',
  );
  check.has(
    !knowsStatus || hidesWhatNestHides(),
    "Nest's BaseExceptionFilter.getHttpErrorMessage",
    'a client can get the message of an http-errors error that Nest would hide',
  );
  check.has(
    await recognisesPipeErrors(),
    "The wording of Nest's Parse… pipes",
    'what they refuse is not recorded as input_validation_fail',
  );
}
