import { errorChain } from '../errors/error-chain.js';
import type { JhalogEvent } from '../events/jhalog-event.js';
import type { PendingEvent } from '../events/pending-event.js';
import type { Redactor } from '../redaction/redactor.js';
import type { CallLog } from './call-log.js';

const MAX_NAME_LENGTH = 200;

/** Adds `calls`, and `waiting_for` unless that was written with an earlier event. */
export function addCalls(fields: JhalogEvent, event: PendingEvent, log: CallLog, redactor: Redactor): void {
  fields.calls = log.takeSummary();
  if (fields.type !== 'late_result') fields.waiting_for = log.waitingFor();
  if (!log.hasGivenNames && !fields.waiting_for) return;
  const mask = (name: string): string => redactor.text(name, MAX_NAME_LENGTH, event.secrets());
  for (const call of fields.calls ?? []) call.name = mask(call.name);
  fields.waiting_for &&= fields.waiting_for.map(mask);
}

/** Sets `error_upstream`, if one of `errors` came from a call of this event's. */
export function nameFailedCall(fields: JhalogEvent, log: CallLog, errors: readonly unknown[]): void {
  // An error that holds its response, as those of axios do, has named its call already.
  if (fields.error_upstream?.status !== undefined) return;
  const links = errors.flatMap((error) => errorChain(error));
  fields.error_upstream = links.map((link) => log.upstreamOf(link)).find(Boolean) ?? fields.error_upstream;
}
