import { REDACTED } from '../redaction/span.js';

// Between them, these lists hold every field that the schema requires of any type of event.
const KEPT = [
  'type',
  'level',
  'date',
  'server_id',
  'id',
  'parent_id',
  'method',
  'status_code',
  'execution_time',
  'backend',
  'rule',
  'count',
  'window',
];
const MASKED = ['path', 'name', 'pattern', 'key', 'error_type', 'error_detail'];

/** The line of an event that cannot be redacted, as when a pattern of the user's throws. It has no free text. */
export function stubLine(event: Record<string, unknown>): string {
  const stub = Object.fromEntries(KEPT.map((name) => [name, event[name]]));
  for (const name of MASKED) if (event[name] !== undefined) stub[name] = REDACTED;
  return JSON.stringify({ ...stub, truncated: true });
}
