import { hasForeignStatus, isUnexpected, ownStatus } from '../../errors/error-status.js';
import { higherLevel, type JhalogLevel, levelOfStatus } from '../../events/level.js';
import type { PendingEvent } from '../../events/pending-event.js';
import type { RequestDetails } from '../request-details.js';
import type { RequestState } from '../request-state.js';

/** What the builders read of a request. */
export interface FinishedRequest extends PendingEvent {
  readonly details: RequestDetails;
  readonly state: RequestState;
  readonly idleTimeAtStart: number;
  isCausedByAbort(error: unknown): boolean;
}

/** What the application has changed of the fields that the module observes. */
export interface Overrides {
  path?: string;
  address?: string;
  /** By `beforeEmit`. */
  deleted?: Set<string>;
}

/** On Nest 11, an SDK's error that has a `statusCode` is answered with that status, though the client is not at fault. */
export function isUpstreamStatus({ state }: FinishedRequest, error: unknown): boolean {
  return state.hasReachedRoute && hasForeignStatus(error) && ownStatus(error) === state.applicationStatus;
}

/** The errors that nobody foresaw. One that a filter or an interceptor answered below 500 counts as handled. */
export function unexpectedErrors(request: FinishedRequest, errors: readonly unknown[]): unknown[] {
  const { state } = request;
  const wasHandled = !state.hasUnhandledError && (state.applicationStatus ?? 500) < 500;
  return errors.filter(
    (error) =>
      !request.isCausedByAbort(error) &&
      (error === state.timeoutError ||
        isUpstreamStatus(request, error) ||
        (!wasHandled && isUnexpected(error))),
  );
}

export function accessLevelOf(request: FinishedRequest, errors: readonly unknown[] | undefined): JhalogLevel {
  const { state, details } = request;
  const level = state.abortedBy
    ? higherLevel(levelOfStatus(state.status), 'warning')
    : levelOfStatus(state.status);
  if (!errors) return level;
  const unexpected = unexpectedErrors(request, errors);
  if (unexpected.length > 0)
    return unexpected.every((error) => isUpstreamStatus(request, error)) ? 'error' : 'critical';
  if (!details.graphql && !state.hasFailedMidResponse && !state.abortedBy) return level;
  // GraphQL and streams fail with status 200, so take the level from the error.
  return errors
    .filter((error) => !request.isCausedByAbort(error))
    .reduce<JhalogLevel>((sum, error) => higherLevel(sum, levelOfStatus(ownStatus(error) ?? 400)), level);
}
