import type { ServerResponse } from 'node:http';
import { hasForeignStatus, ownStatus } from '../../errors/error-status.js';
import { type AuthContext, REFUSAL_STATUSES, type TrailReader } from '../../security/trail.js';
import type { User } from '../../security/user.js';
import { read } from '../../utils/safe-read.js';
import { NO_SNAPSHOT, snapshot } from '../../utils/snapshot.js';
import type { RequestDetails } from '../request-details.js';
import { type FinishedRequest, isUpstreamStatus } from './finished-request.js';

/** A finished request, as the security trail reads it. */
export class RequestAuthContext implements AuthContext {
  headers: AuthContext['headers'];
  readonly method: string;
  readonly route: string | undefined;
  readonly path: string;
  readonly error: unknown;
  readonly status: number | undefined;
  user: User | undefined;
  private readonly details: RequestDetails;

  constructor(request: FinishedRequest, errors: readonly unknown[] | undefined, reader: TrailReader) {
    const { details, state } = request;
    this.details = details;
    this.headers = details.rawRequest.headers;
    this.method = details.method;
    this.route = details.route;
    this.path = details.path;
    this.user = reader.readUser(userOf(details));
    this.error = errors && (details.graphql ? (errors.find(isRefusal) ?? errors.at(-1)) : errors.at(-1));
    this.status = errors ? statusForTrail(request, this.error) : state.applicationStatus;
  }

  /** Copies the headers and the user, so that the trail can be read later. False if the user is not plain data. */
  takeSnapshot(): boolean {
    const user = this.user && snapshot(this.user);
    if (user === NO_SNAPSHOT) return false;
    this.user = user;
    this.headers = { ...this.headers };
    return true;
  }

  member(name: string): unknown {
    return this.details.member(name);
  }

  challenge(): unknown {
    return (this.details.response as ServerResponse).getHeader('www-authenticate');
  }
}

const isRefusal = (error: unknown): boolean => REFUSAL_STATUSES.includes(ownStatus(error) ?? 0);

/** Every request is asked, and a property with a fixed name is much faster to read than `member`. */
function userOf({ request, rawRequest }: RequestDetails): unknown {
  try {
    return (request as { user?: unknown }).user ?? (rawRequest as { user?: unknown }).user;
  } catch {
    return read(rawRequest, 'user');
  }
}

/** Nothing, where the status stands for an upstream's refusal or throttling, which is not the client's doing. */
function statusForTrail(request: FinishedRequest, error: unknown): number | undefined {
  const { state, details } = request;
  const thrown = ownStatus(error);
  // GraphQL answers 200 whatever a guard throws.
  if (details.graphql && thrown !== undefined) return hasForeignStatus(error) ? undefined : thrown;
  const status = state.applicationStatus ?? thrown;
  return isUpstreamStatus(request, error) || (status === 429 && state.hasUnhandledError) ? undefined : status;
}
