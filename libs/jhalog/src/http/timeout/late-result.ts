import { errorFields } from '../../errors/error-fields.js';
import { addTraceCallsAndTrail } from '../../events/common-fields.js';
import type { EventData } from '../../events/event-data.js';
import type { JhalogEvent } from '../../events/jhalog-event.js';
import { higherLevel } from '../../events/level.js';
import { handlerName, type HandlerRef } from '../../platform/nest/metadata.js';
import { replacedSegments } from '../../redaction/secret-paths.js';
import { now } from '../../utils/clock.js';
import { toSeconds } from '../../utils/time.js';
import type { AccessEventBuilder } from '../builder/access-event.builder.js';
import type { FinishedRequest } from '../builder/finished-request.js';
import { maskQuotedInput } from '../builder/mask-input.js';

/** Writes what a handler did after its request had timed out. */
export function writeLateResultEvent(
  { writer, trailReader }: AccessEventBuilder,
  request: FinishedRequest,
  data: EventData,
  outcome: {
    hasFailed: boolean;
    isCancelled: boolean;
    handler: HandlerRef | undefined;
    address: string | undefined;
    /** The path that the application has set in place of the real one. */
    givenPath: string | undefined;
  },
): void {
  const time = Date.now();
  const fields: JhalogEvent = {
    ...writer.baseFields(
      'late_result',
      higherLevel(outcome.hasFailed ? 'critical' : 'warning', data.level),
      time,
    ),
    parent_id: request.id,
    route: request.details.route,
    execution_time: toSeconds(now() - request.startedAt),
    created: data.createdIds,
    ...errorFields(data, writer),
    handler: data.errors && outcome.handler && handlerName(outcome.handler),
  };
  if (outcome.givenPath !== undefined)
    maskQuotedInput(fields, replacedSegments(request.details.path, outcome.givenPath), writer);
  const trail = addTraceCallsAndTrail(fields, request, data, writer.redactor, trailReader);

  const custom = new Map([...(request.inheritedFields ?? []), ...(data.fields ?? [])]);
  if (!outcome.isCancelled) writer.write(fields, custom, time, request.secrets());
  else if (outcome.hasFailed)
    writer.reportUnwritten(
      `Request ${request.id} failed after its timeout: ${fields.error_detail}`,
      request.secrets(),
    );
  // Alerts count only the security events that came after the 504. They have counted the request already.
  if (fields.security)
    writer.countForAlerts?.(fields, custom, { address: outcome.address, loginName: trail?.loginName });
}
