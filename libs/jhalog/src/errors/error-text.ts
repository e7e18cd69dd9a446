import { isError, isObject, read, readString } from '../utils/safe-read.js';
import { errorChain } from './error-chain.js';
import { plainData } from './plain-data.js';
import { isFrame } from './stack.js';

/** The folder of this package's code, as stack frames show it. Nothing, if it has been bundled into an application. */
const OWN_FOLDER =
  /[^\s(]*(?:libs[\\/]jhalog[\\/]src[\\/]|dist[\\/](?:esm|cjs)[\\/](?=shared-)|nestjs-jhalog[\\/]dist[\\/])/.exec(
    String(new Error().stack).split('\n', 2)[1] ?? '',
  )?.[0];

/** The class of what was thrown. */
export function errorType(error: unknown): string {
  if (error === null) return 'null';
  if (typeof error !== 'object') return typeof error;
  const name = isError(error) ? readString(error, 'name') : undefined;
  // `class DomainError extends Error {}` keeps the name "Error".
  return (name !== 'Error' && name) || readString(read(error, 'constructor'), 'name') || name || 'Object';
}

function withoutOwnFrames(stack: string): string {
  if (!OWN_FOLDER || !stack.includes(OWN_FOLDER)) return stack;
  return stack
    .split('\n')
    .filter((line) => !(line.includes(OWN_FOLDER) && isFrame(line)))
    .join('\n');
}

type ToText = (value: unknown) => string;

/** An error is never written whole: those of body-parser hold the raw body, and those of axios the request's headers. */
function describeOne(error: unknown, toText: ToText | undefined): string {
  if (typeof error === 'function') return 'function';
  if (!isObject(error)) return String(error);

  const message = readString(error, 'message') ?? '';
  const heading = message ? `${errorType(error)}: ${message}` : errorType(error);
  const ownStack = readString(error, 'stack');
  if (!ownStack && !isError(error) && toText) return `${heading} ${toText(plainData(error))}`;

  const stack = ownStack ? withoutOwnFrames(ownStack) : heading;
  // A message that was changed after construction is missing from the stack.
  const text = stack.includes(message) ? stack : `${heading}\n${stack}`;
  const code = readString(error, 'code');
  return code && !text.includes(code) ? `${text}\n    code: ${code}` : text;
}

/** The stack of `error` and of its causes, not yet redacted. With `toText`, also the content of those that are no errors. */
export function describeError(error: unknown, toText?: ToText): string {
  try {
    return errorChain(error)
      .map((link) => describeOne(link, toText))
      .join('\nCaused by: ');
  } catch {
    return 'An error that cannot be read';
  }
}

/** The messages of `error` and of its causes, on one line. Not yet redacted. */
export function summarizeError(error: unknown): string {
  return errorChain(error)
    .map((link) => readString(link, 'message') || readString(link, 'code') || describeOne(link, undefined))
    .join(': ');
}
