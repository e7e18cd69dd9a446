import type { ReportedAuth } from '../security/reported-auth.js';
import { isError, isObject, read } from '../utils/safe-read.js';
import type { JhalogLevel } from './level.js';

/** What the application has put into an event. */
export class EventData {
  level: JhalogLevel = 'info';
  fields: Map<string, unknown> | undefined = undefined;
  createdIds: string[] | undefined = undefined;
  reportedAuth: ReportedAuth | undefined = undefined;
  errors: unknown[] | undefined = undefined;
}

/** An error's own members are not taken as fields: those of axios hold the request, with its headers and body. */
const asFields = (value: unknown): unknown => (isError(value) ? { error: value } : value);

function namesOf(fields: unknown): string[] {
  try {
    return isObject(fields) && !Array.isArray(fields) ? Object.keys(fields) : [];
  } catch {
    return [];
  }
}

/** Calls `take` with each member of an object that the application gave. It never throws. */
export function forEachField(given: unknown, take: (name: string, value: unknown) => void): void {
  const fields = asFields(given);
  for (const name of namesOf(fields)) take(name, read(fields, name));
}
