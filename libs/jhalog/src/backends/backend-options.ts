import { inspect } from 'node:util';

/** Stops the boot over a backend's option, in the words used for the module's own options. */
export function invalidBackendOption(backend: string, name: string, value: unknown, example: string): Error {
  return new Error(
    `nestjs-jhalog: ${backend}() got an invalid \`${name}\`: ${inspect(value)}. For example: ${example}`,
  );
}

export function checkOptionNames(backend: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw new Error(`nestjs-jhalog: ${backend}() takes an object with ${known.join(', ')}.`);
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new Error(
      `nestjs-jhalog: ${backend}() has no option \`${unknown}\`. It takes ${known.join(', ')}.`,
    );
  }
}
