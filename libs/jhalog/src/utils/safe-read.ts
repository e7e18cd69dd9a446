import { types } from 'node:util';

/** Reads a property of anything at all: `null`, a revoked proxy, an object with a throwing getter. */
export function read(value: unknown, key: PropertyKey, ifUnreadable?: unknown): unknown {
  try {
    return (value as Record<PropertyKey, unknown> | null | undefined)?.[key];
  } catch {
    return ifUnreadable;
  }
}

export function readString(value: unknown, key: PropertyKey): string | undefined {
  const found = read(value, key);
  return typeof found === 'string' ? found : undefined;
}

/**
 * Calls `pick`, which reads properties by fixed names. On the path of every request that is much faster than `read`.
 * If a getter throws, `pick` runs again and finds that one property missing.
 */
export function readAll<Result>(value: object, pick: (members: Record<string, unknown>) => Result): Result {
  try {
    return pick(value as Record<string, unknown>);
  } catch {
    return pick(new Proxy({}, { get: (_, name) => read(value, name) }));
  }
}

export const hasMethod = (owner: unknown, name: string): boolean => typeof read(owner, name) === 'function';

export const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** Also true of errors from another realm, as under Jest. */
export function isError(value: unknown): value is Error {
  try {
    return types.isNativeError(value) || value instanceof Error;
  } catch {
    return false;
  }
}
