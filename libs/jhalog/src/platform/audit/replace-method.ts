import { read } from '../../utils/safe-read.js';

export type AnyMethod = (this: unknown, ...args: unknown[]) => unknown;
export type Restore = () => void;

/**
 * Replaces a method until the returned function is called. Whoever has kept the replacement by then, or has
 * wrapped it, reaches the original through it.
 */
export function replaceMethod(
  owner: object,
  name: string,
  wrap: (original: AnyMethod) => AnyMethod,
): Restore {
  const original = read(owner, name) as AnyMethod;
  const before = Object.getOwnPropertyDescriptor(owner, name);
  let current = wrap(original);
  // A Proxy keeps the name and the properties of the original.
  const replacement = new Proxy(original, { apply: (_, self, args) => Reflect.apply(current, self, args) });
  for (const key of Reflect.getOwnMetadataKeys(original))
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), replacement);
  const enumerable = before?.enumerable ?? false;
  Object.defineProperty(owner, name, { value: replacement, configurable: true, writable: true, enumerable });

  return () => {
    current = original;
    if (read(owner, name) !== replacement) return;
    if (before) Object.defineProperty(owner, name, before);
    else Reflect.deleteProperty(owner, name);
  };
}

export function restoreAll(restores: readonly Restore[]): void {
  for (const restore of restores.toReversed()) restore();
}
