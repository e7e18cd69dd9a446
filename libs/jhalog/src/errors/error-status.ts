import { HttpException } from '@nestjs/common';
import { hasForeignShape, nestTakesStatusOf } from '../platform/nest/errors.js';
import { RequestTimeoutError } from './request-timeout.error.js';

export function isHttpException(error: unknown): error is HttpException {
  try {
    return error instanceof HttpException;
  } catch {
    return false;
  }
}

/** The status of an error that Nest itself would answer with one. */
export function ownStatus(error: unknown): number | undefined {
  try {
    if (isHttpException(error)) return error.getStatus();
    return nestTakesStatusOf(error) ? (error as { statusCode: number }).statusCode : undefined;
  } catch {
    return undefined;
  }
}

/** Whether Nest answers `error` with a status that probably is an upstream's, as Nest 11 does for an SDK's error. */
export function hasForeignStatus(error: unknown): boolean {
  return !isHttpException(error) && ownStatus(error) !== undefined && hasForeignShape(error);
}

/** Whether `error` is a fault, as opposed to an error that was thrown on purpose to choose the reply. */
export function isUnexpected(error: unknown): boolean {
  return ownStatus(error) === undefined || (isHttpException(error) && error instanceof RequestTimeoutError);
}
