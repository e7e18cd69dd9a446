import { addCalls, nameFailedCall } from '../calls/call-fields.js';
import type { Redactor } from '../redaction/redactor.js';
import type { Trail, TrailReader } from '../security/trail.js';
import type { EventData } from './event-data.js';
import type { JhalogEvent } from './jhalog-event.js';
import type { PendingEvent } from './pending-event.js';
import type { Trace } from './trace.js';

export function addTrace(fields: JhalogEvent, trace: Trace | undefined): void {
  if (!trace) return;
  fields.trace_id = trace.traceId;
  fields.span_id = trace.spanId;
}

export function copyTrail(fields: JhalogEvent, { auth, entries }: Trail): void {
  fields.auth = auth;
  if (entries.length === 0) return;
  fields.security = true;
  fields.security_events = entries;
}

/** The last fields of a task, a message or a late result: the trace, the calls and the trail, which is returned. */
export function addTraceCallsAndTrail(
  fields: JhalogEvent,
  event: PendingEvent,
  data: EventData,
  redactor: Redactor,
  trailReader: TrailReader,
): Trail | undefined {
  addTrace(fields, event.trace);
  if (event.calls) addCalls(fields, event, event.calls, redactor);
  if (event.calls && data.errors) nameFailedCall(fields, event.calls, data.errors);
  const trail = trailReader.read(undefined, data.reportedAuth);
  if (trail) copyTrail(fields, trail);
  return trail;
}
