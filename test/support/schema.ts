import { readFileSync } from 'node:fs';
import { Ajv } from 'ajv';

const validate = new Ajv({ strictTypes: false }).compile(
  JSON.parse(readFileSync('schema/event.schema.json', 'utf8')),
);

export const matchesSchema = (event) => validate(event);

/** Every event that a test produces goes through here. */
export function checkEvents(events) {
  for (const event of events) {
    if (!validate(event)) throw new Error(`${JSON.stringify(validate.errors)} in ${JSON.stringify(event)}`);
  }
  return events;
}

export const parseLines = (text: string) =>
  checkEvents(
    text
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line)),
  );
