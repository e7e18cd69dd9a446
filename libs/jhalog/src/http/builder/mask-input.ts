import { mapErrorText } from '../../errors/error-fields.js';
import type { EventWriter } from '../../events/event-writer.js';
import type { JhalogEvent } from '../../events/jhalog-event.js';
import { maskPath, replacedSegments, type SecretPaths } from '../../redaction/secret-paths.js';
import type { AccessDraft } from './access-draft.js';

/** Masks the secret parts of the path, and the input that error messages may quote. */
export function maskInput(
  { request: { details }, fields, trail }: AccessDraft,
  givenPath: string | undefined,
  secretPaths: SecretPaths,
  writer: EventWriter,
): void {
  const pathSecrets = details.pathSecrets(secretPaths, fields.route);
  const path = givenPath ?? details.path;
  fields.path = pathSecrets.length > 0 ? maskPath(path, pathSecrets) : path;
  if (fields.error_type === undefined) return;

  if (fields.path !== details.path && details.path.length > 1)
    mapErrorText(fields, (text) => text.replaceAll(details.path, () => fields.path!));
  maskQuotedInput(fields, [...(trail?.quotedInput ?? []), ...replacedSegments(details.path, path)], writer);
}

export function maskQuotedInput(
  fields: JhalogEvent,
  quoted: readonly string[],
  { redactor, settings }: EventWriter,
): void {
  if (quoted.length > 0)
    mapErrorText(fields, (text) => redactor.text(text, 2 * settings.maxEventSize, quoted));
}
