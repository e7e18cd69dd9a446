import type { AsyncLocalStorage } from 'node:async_hooks';
import { CONTEXT_SLOT } from '../../jhalog.constants.js';
import { hasMethod, read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';

/** The storage inside our `ClsService`. A diagnostics channel can only be bound to the real thing. */
export function eventStorage(check: BootCheck): AsyncLocalStorage<unknown> | undefined {
  const storage = read(read(globalThis, CONTEXT_SLOT), 'als');
  const isStorage = hasMethod(storage, 'getStore');
  return check.has(isStorage, 'The storage of a ClsService', '`calls.drivers` counts nothing')
    ? (storage as AsyncLocalStorage<unknown>)
    : undefined;
}
