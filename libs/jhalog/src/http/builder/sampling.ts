import type { JhalogEvent } from '../../events/jhalog-event.js';
import { LEVEL_RANK } from '../../events/level.js';
import type { Settings } from '../../options/settings.js';

/** Whether an access event is kept. One that is left to chance gets `sample_rate`. */
export function survivesSampling(fields: JhalogEvent, { sampleRate, keepSlowerThan }: Settings): boolean {
  if (
    sampleRate === 1 ||
    LEVEL_RANK[fields.level] > LEVEL_RANK.info ||
    fields.created ||
    fields.security ||
    fields.error_type
  )
    return true;
  if ((fields.execution_time ?? 0) >= keepSlowerThan) return true;
  fields.sample_rate = sampleRate;
  return Math.random() < sampleRate;
}
