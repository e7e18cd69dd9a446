import type { EventData } from '../../events/event-data.js';
import type { CustomFields } from '../../events/event-writer.js';
import type { JhalogEvent } from '../../events/jhalog-event.js';
import type { Trail } from '../../security/trail.js';
import { NO_SNAPSHOT, snapshot, snapshotFields } from '../../utils/snapshot.js';
import type { FinishedRequest } from './finished-request.js';
import type { RequestAuthContext } from './request-auth-context.js';

/** Without these an access event would mean nothing, so `beforeEmit` cannot delete them. */
const REQUIRED_FIELDS =
  /^(?:type|level|date|server_id|id|method|path|status_code|execution_time|security(?:_events)?)$/;

/** The module's own fields that can hold an object of the application's. */
const FIELDS_TO_SNAPSHOT = ['auth', 'request_body'] as const;

/** An access event on its way to being written. */
export interface AccessDraft {
  readonly request: FinishedRequest;
  readonly data: EventData;
  readonly fields: JhalogEvent;
  readonly authContext: RequestAuthContext;
  address: string | undefined;
  trail: Trail | undefined;
  /**
   * - `observed`: it has what the module saw of the request.
   * - `hasTrail`: the security trail, which is `auth` and `security_events`, has been added.
   * - `complete`: the application's changes are applied, and the path is masked.
   */
  progress: 'observed' | 'hasTrail' | 'complete';
}

/** Copies the application's objects, which it may change once its request is over. False if one cannot be copied. */
export function snapshotDraft({ data, fields }: AccessDraft): boolean {
  for (const name of FIELDS_TO_SNAPSHOT) {
    if (fields[name] === undefined) continue;
    const copy = snapshot(fields[name]);
    if (copy === NO_SNAPSHOT) return false;
    fields[name] = copy as never;
  }
  return snapshotFields(data.fields);
}

/** A copy, since alerts count what happened whether or not it is written. */
export function withoutDeleted(
  { fields, data }: AccessDraft,
  deleted: ReadonlySet<string>,
  defaultFields: CustomFields,
): JhalogEvent {
  const rest = { ...fields };
  for (const name of deleted) {
    if (REQUIRED_FIELDS.test(name) || data.fields?.has(name)) continue;
    rest[name] = undefined;
    if (defaultFields?.has(name)) (data.fields ??= new Map()).set(name, undefined);
  }
  return rest;
}

/** What the application has set itself stays. */
export function addUser(
  data: EventData,
  { id, type, jti }: NonNullable<Trail['user']>,
  toText: (value: unknown) => string,
): void {
  const fields = (data.fields ??= new Map());
  if (id != null && !fields.has('client_id')) fields.set('client_id', toText(id));
  if (type != null && !fields.has('client_type')) fields.set('client_type', toText(type));
  if (jti != null && !fields.has('client_jti')) fields.set('client_jti', toText(jti));
}
