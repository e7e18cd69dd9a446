import type { AddedFields } from './jhalog-event.js';

/** What the module observes. The application cannot set these, so `set(req.body)` forges none of them. */
export const OBSERVED_FIELDS: ReadonlySet<string> = new Set([
  'type',
  'level',
  'date',
  'server_id',
  'id',
  'parent_id',
  'method',
  'path',
  'route',
  'status_code',
  'execution_time',
  'aborted',
  'client_ip',
  'client_user_agent',
  'created',
  'error_type',
  'error_cause',
  'auth',
  'security',
  'security_events',
  'trace_id',
  'span_id',
  'truncated',
  'sample_rate',
  'graphql_operation',
  'graphql_operation_type',
]);

/** The application's to set, but always strings, so that a log store sees one type. */
export const TEXT_FIELDS: ReadonlySet<string> = new Set([
  'client_id',
  'client_jti',
  'client_type',
  'error_detail',
]);

/** The names of `AddedFields`. An application's field of such a name replaces the module's. */
const ADDED_FIELDS: ReadonlySet<string> = new Set(
  Object.keys({
    error_code: true,
    error_data: true,
    error_upstream: true,
    handler: true,
    stage: true,
    aborted_by: true,
    busy_time: true,
    open_requests: true,
    client_fingerprint: true,
    response_body: true,
    calls: true,
    waiting_for: true,
    root_id: true,
    job: true,
  } satisfies Record<keyof AddedFields, true>),
);

export function dropOverriddenFields(
  event: Record<string, unknown>,
  applicationFields: ReadonlyMap<string, unknown> | undefined,
): void {
  if (!applicationFields) return;
  for (const name of applicationFields.keys())
    if (ADDED_FIELDS.has(name) && event[name] !== undefined) event[name] = undefined;
}
