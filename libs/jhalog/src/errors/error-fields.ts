import type { EventData } from '../events/event-data.js';
import type { EventWriter } from '../events/event-writer.js';
import type { AddedFields, JhalogEvent } from '../events/jhalog-event.js';
import { isError, read, readString } from '../utils/safe-read.js';
import { codeOf, errorChain } from './error-chain.js';
import { errorData } from './error-data.js';
import { hasForeignStatus, isHttpException, isUnexpected, ownStatus } from './error-status.js';
import { errorType } from './error-text.js';
import { errorUpstream } from './error-upstream.js';
import { isJhalogHttpException } from './jhalog-http.exception.js';

export type ErrorFields = Pick<JhalogEvent, 'error_type' | 'error_detail'> &
  Pick<AddedFields, 'error_code' | 'error_data' | 'error_upstream'> & { error_cause?: string };

/** A validation failure's own message is only "Bad Request Exception". Its list is in the body. */
function messageOf(error: unknown, writer: EventWriter): string {
  const listed = isHttpException(error) ? read(error.getResponse(), 'message') : undefined;
  if (Array.isArray(listed) && listed.every((item) => typeof item === 'string')) return listed.join('; ');
  return readString(error, 'message') ?? writer.text(read(error, 'message'));
}

/** The first unexpected error. If all were thrown on purpose, the last one, which the client saw. */
function mainError(errors: readonly unknown[]): unknown {
  return errors.at(errors.findIndex(isUnexpected));
}

/** An error that was wrapped in a later one is described as the cause of that. */
function withoutWrapped(errors: readonly unknown[]): readonly unknown[] {
  return errors.filter(
    (error, index) => !errors.slice(index + 1).some((later) => errorChain(later).includes(error)),
  );
}

/** The fields that come from one error and its causes, besides its text. */
export function codeDataAndUpstream(
  error: unknown,
): Pick<ErrorFields, 'error_code' | 'error_data' | 'error_upstream'> {
  const chain = errorChain(error);
  return {
    error_code: chain.map(codeOf).find(Boolean),
    error_data: errorData(chain),
    error_upstream: errorUpstream(chain),
  };
}

/**
 * Describes an event's errors. One that is answered below 500 gives only its message, unless it `needsStack`.
 * The application's own `error_detail` replaces a message, but never a stack.
 */
export function errorFields(
  data: EventData,
  writer: EventWriter,
  needsStack: (error: unknown) => boolean = hasForeignStatus,
): ErrorFields | undefined {
  if (!data.errors) return undefined;
  const errors = withoutWrapped(data.errors);
  const main = mainError(errors);
  const own = data.fields?.get('error_detail');
  const isMessageOnly = (error: unknown): boolean => (ownStatus(error) ?? 500) < 500 && !needsStack(error);

  const details = errors.flatMap((error): string[] => {
    const hasOwnDetail = isJhalogHttpException(error) && error.errorDetail !== error.getResponse();
    if (own !== undefined && isMessageOnly(error) && !hasOwnDetail) return [];
    if (!isJhalogHttpException(error))
      return [isMessageOnly(error) ? messageOf(error, writer) : writer.describe(error)];
    return [isError(error.errorDetail) ? writer.describe(error.errorDetail) : writer.text(error.errorDetail)];
  });
  const cause = isJhalogHttpException(main) || isMessageOnly(main) ? read(main, 'cause') : undefined;
  return {
    error_type: errorType(main),
    error_detail: (own === undefined ? details : [own, ...details]).join('\n'),
    error_cause: cause === undefined ? undefined : writer.describe(cause),
    ...codeDataAndUpstream(main),
  };
}

function mapStrings(value: unknown, change: (text: string) => string): unknown {
  if (typeof value === 'string') return change(value);
  if (Array.isArray(value)) return value.map((item) => mapStrings(item, change));
  if (read(value, 'constructor') !== Object) return value;
  return Object.fromEntries(
    Object.entries(value as object).map(([name, member]) => [name, mapStrings(member, change)]),
  );
}

/** Changes the text of an event's error fields. */
export function mapErrorText(fields: Record<string, unknown>, change: (text: string) => string): void {
  for (const name of ['error_detail', 'error_cause', 'error_data'])
    fields[name] &&= mapStrings(fields[name], change);
}
