import { isError, isObject, read, readString } from '../utils/safe-read.js';

const MAX_DEPTH = 8;
const MAX_VALUES = 500;

/** In an error, these hold a request, a statement's parameters or the input that was refused. */
const BULK_MEMBER = /^(?:config|request|req|res|socket|agent|rawHeaders|rawBody|parameters|bindings|stack)$/;

const isIssue = (value: object): boolean =>
  typeof read(value, 'message') === 'string' &&
  (Array.isArray(read(value, 'path')) || read(value, 'kind') !== undefined);
const isClassValidatorError = (value: object): boolean =>
  typeof read(value, 'property') === 'string' &&
  (read(value, 'constraints') ?? read(value, 'children')) !== undefined;

/** A validator's issue keeps its field and its message, but not the value that the client sent. */
function membersOf(value: object): [string, unknown][] {
  const hidesInput = isIssue(value) || isClassValidatorError(value);
  return Object.keys(value)
    .filter(
      (name) =>
        !BULK_MEMBER.test(name) && !(hidesInput && /^(?:input|target|value|received|data)$/.test(name)),
    )
    .map((name): [string, unknown] => {
      const member = read(value, name);
      // Standard Schema allows `{ key }` for a part of a path, where Valibot adds the input.
      const isPath = hidesInput && name === 'path' && Array.isArray(member);
      return [name, isPath ? member.map((part: unknown) => read(part, 'key') ?? part) : member];
    });
}

/** A bounded copy of data that came with an error, without whole errors, requests or parameter lists. */
export function plainData(data: unknown): unknown {
  let valuesLeft = MAX_VALUES;
  const ancestors: unknown[] = [];

  function copy(value: unknown): unknown {
    valuesLeft--;
    if (!isObject(value) || ArrayBuffer.isView(value)) return value;
    if (isError(value)) return `${readString(value, 'name')}: ${readString(value, 'message')}`;
    if (ancestors.includes(value)) return '[Circular]';
    if (ancestors.length >= MAX_DEPTH) return '[Too deep]';
    // The serialiser knows dates, maps and the like, and summarises streams such as a request.
    if (
      !Array.isArray(value) &&
      (String(read(value, Symbol.toStringTag) ?? '') || read(value, 'toJSON') || read(value, 'pipe'))
    )
      return value;
    ancestors.push(value);
    const members = Array.isArray(value) ? [...value.slice(0, MAX_VALUES).entries()] : membersOf(value);
    const copied = members.flatMap(([name, member]) =>
      valuesLeft > 0 ? [[name, copy(member)] as const] : [],
    );
    ancestors.pop();
    return Array.isArray(value) ? copied.map(([, member]) => member) : Object.fromEntries(copied);
  }

  try {
    return copy(data);
  } catch {
    return '[Unreadable]';
  }
}
