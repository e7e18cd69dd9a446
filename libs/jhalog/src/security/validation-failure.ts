import { isHttpException } from '../errors/error-status.js';
import { isFromValidationPipe } from '../platform/nest/errors.js';
import { isObject, read } from '../utils/safe-read.js';
import { invalidFields, isIssueList, type SentInput } from './invalid-fields.js';

const MAX_INPUT_VALUES = 1000;

export interface ValidationFailure {
  readonly fields: readonly string[];
  /** What the client sent, which a custom message may quote. */
  readonly values: readonly string[];
}

function readInput(input: readonly unknown[]): SentInput {
  const sent = { names: new Set<string>(), objectNames: new Set<string>(), values: new Set<string>() };
  const queue = [...input];
  for (const item of queue) {
    if (typeof item === 'string' || typeof item === 'number') sent.values.add(String(item));
    if (!isObject(item) || ArrayBuffer.isView(item)) continue;
    for (const name of Object.keys(item).slice(0, MAX_INPUT_VALUES - queue.length)) {
      const value = read(item, name);
      sent.names.add(name);
      if (isObject(value)) sent.objectNames.add(name);
      queue.push(value);
    }
  }
  for (const name of sent.names) sent.values.delete(name);
  return sent;
}

/** The parts of an error in which a validator's findings may be, the most exact first. */
function reportsIn(error: unknown, body: unknown): unknown[] {
  const inBody = ['errors', 'issues', 'fieldErrors', 'fields', 'details', 'message'].map((name) =>
    read(body, name),
  );
  const zodErrors = [error, read(error, 'error'), read(error, 'cause')];
  return [...zodErrors.map((zodError) => read(zodError, 'issues')), ...inBody];
}

/**
 * Recognises a failure of Nest's validation and `Parse…` pipes or of nestjs-zod, whatever their `exceptionFactory`
 * made of it. `answeredStatus` counts for an error that is no `HttpException`, which a filter has answered.
 */
export function validationFailure(
  error: unknown,
  answeredStatus: number | undefined,
  input: readonly unknown[],
): ValidationFailure | undefined {
  const status = isHttpException(error) ? error.getStatus() : answeredStatus;
  if (status === undefined || status >= 500) return undefined;
  const body = isHttpException(error) ? error.getResponse() : error;
  const message = read(body, 'message');
  const reports = reportsIn(error, body);
  const isMessageList =
    Array.isArray(message) && message.length > 0 && message.every((text) => typeof text === 'string');
  const isRecognised =
    ((status === 400 || status === 422) && (isMessageList || [...reports, body].some(isIssueList))) ||
    isFromValidationPipe(error, isHttpException(error) ? message : undefined);
  if (!isRecognised) return undefined;

  const sent = readInput(input);
  const fields = invalidFields(reports, body, sent);
  return { fields, values: [...sent.values].filter((value) => !fields.includes(value)) };
}
