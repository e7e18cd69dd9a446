import { nameFailedCall } from '../../calls/call-fields.js';
import { errorFields, mapErrorText } from '../../errors/error-fields.js';
import type { EventData } from '../../events/event-data.js';
import type { EventWriter } from '../../events/event-writer.js';
import type { JhalogEvent } from '../../events/jhalog-event.js';
import { isRouteNotFound } from '../../platform/nest/errors.js';
import { handlerName, type HandlerRef } from '../../platform/nest/metadata.js';
import type { RequestState } from '../request-state.js';
import { type FinishedRequest, isUpstreamStatus } from './finished-request.js';

/** Adds the `error_…` fields of a request that has errors. */
export function addErrors(
  fields: JhalogEvent,
  request: FinishedRequest,
  data: EventData,
  writer: EventWriter,
): void {
  const { method, url, path } = request.details;
  Object.assign(
    fields,
    errorFields(data, writer, (error) => isUpstreamStatus(request, error)),
  );
  if (request.calls) nameFailedCall(fields, request.calls, data.errors!);
  // The framework's messages for an unknown or malformed URL quote it whole.
  if (url !== path) mapErrorText(fields, (text) => text.replaceAll(url, () => path));
  if (data.errors!.some((error) => isRouteNotFound(error, method, url))) fields.route = undefined;
}

/** Adds where a request failed or stopped, and who aborted it. */
export function addHandlerStageAndAbort(
  fields: JhalogEvent,
  state: RequestState,
  handler: HandlerRef | undefined,
): void {
  fields.handler = handler && handlerName(handler);
  fields.stage = state.stageAtTimeoutOrAbort;
  if (!state.abortedBy) return;
  fields.aborted = true;
  fields.aborted_by = state.abortedBy;
}
