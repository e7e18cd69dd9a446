import { addTrace } from '../events/common-fields.js';
import type { EventWriter } from '../events/event-writer.js';
import { type JhalogLevel, LEVEL_RANK } from '../events/level.js';
import { currentEvent } from '../events/pending-event.js';
import { TEXT_FIELDS } from '../events/reserved-fields.js';
import { activeTrace } from '../platform/libraries/open-telemetry.js';
import { NO_SNAPSHOT, snapshot, snapshotFields } from '../utils/snapshot.js';
import { parseLogCall } from './log-call.js';

/** A log store must see one type under each of these names. */
const ALWAYS_TEXT: ReadonlySet<string> = new Set(['message', 'context', ...TEXT_FIELDS]);

const isPrimitive = (value: unknown): boolean => typeof value !== 'object' && typeof value !== 'function';

/** Writes one call of Nest's `Logger`, with the next batch if it can wait. */
export function writeLogEvent(
  writer: EventWriter,
  level: JhalogLevel,
  args: readonly unknown[],
  time: number,
): void {
  if (!writer.levels.acceptsInSomeContext(level)) return;
  const parent = currentEvent();
  const trace = activeTrace() ?? parent?.trace;
  const bound = parent?.inheritedFields && new Map(parent.inheritedFields);
  const secrets = parent?.snapshotSecrets();

  const write = (given: readonly unknown[]): void => {
    try {
      const call = parseLogCall(given, level === 'error', writer.text);
      if (!writer.levels.accepts(level, call.context)) return;
      const fields = writer.baseFields('log', level, time);
      fields['context'] = call.context;
      if (call.error) Object.assign(fields, call.error);
      fields['message'] = call.message;
      fields.parent_id = parent?.id;
      if (parent && parent.chainId !== parent.id) fields.root_id = parent.chainId;
      addTrace(fields, trace);

      const custom = bound && call.fields ? new Map([...bound, ...call.fields]) : (bound ?? call.fields);
      if (custom)
        for (const [name, value] of custom) if (ALWAYS_TEXT.has(name)) custom.set(name, writer.text(value));
      writer.write(fields, custom, time, secrets?.values);
    } catch (error) {
      writer.warnOnce('Writing a log event', error);
    }
  };

  // An error may be the last thing that the process says, so it does not wait for a batch.
  if (LEVEL_RANK[level] >= LEVEL_RANK.error) return write(args);
  const copy = args.every(isPrimitive) ? args : snapshot(args);
  if (copy !== NO_SNAPSHOT && snapshotFields(bound)) writer.defer(() => write(copy));
  else write(args);
}
