import type { EventWriter } from '../../events/event-writer.js';
import { parseLevel } from '../../events/level.js';
import type { AccessLevelEvent } from '../../options/level-settings.js';
import type { AccessDraft } from './access-draft.js';

/** Gives the event the level that the `accessLevel` option returns for it. */
export function applyAccessLevel(
  { request, data, fields }: AccessDraft,
  accessLevel: (event: AccessLevelEvent) => unknown,
  writer: EventWriter,
): void {
  const event = {
    ...Object.fromEntries(writer.settings.defaultFields ?? []),
    ...Object.fromEntries(data.fields ?? []),
  };
  for (const name in fields) if (fields[name] !== undefined) event[name] = fields[name];
  Object.defineProperty(event, 'get', { value: request.get.bind(request), enumerable: false });
  writer.runCatching('accessLevel', () => {
    const given = request.runAsCurrent(() => accessLevel(event as AccessLevelEvent));
    const level = given == null ? fields.level : parseLevel(given);
    if (level) return void (fields.level = level);
    // An async function's rejection would otherwise end the process.
    Promise.resolve(given).catch(() => undefined);
    throw new TypeError('It must return debug, info, warning, error, critical or undefined.');
  });
}
