import type { Type } from '@nestjs/common';
import { ModulesContainer, NestApplicationContext } from '@nestjs/core';
import { read, readString } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { wrapMethod } from '../wrap-method.js';
import { type Application, applicationWith } from './applications.js';
import { modulesWith } from './providers.js';

type CallHooks = (this: NestApplicationContext) => Promise<void>;

/** Nest starts modules by falling `distance` from the root and ends them in reverse. It has no "first" or "last". */
export function setHookOrder(
  modules: ModulesContainer,
  provider: Type,
  position: 'first' | 'last',
  check: BootCheck,
): void {
  const [module] = modulesWith(modules, provider);
  const distance = position === 'first' ? Infinity : -1;
  check.has(
    typeof module?.distance === 'number' &&
      Reflect.set(module, 'distance', distance) &&
      module.distance === distance,
    "The distance of Nest's modules",
    "startup and shutdown may be written before the application's own hooks have run",
  );
}

function applicationOfContext(context: NestApplicationContext): Application | undefined {
  try {
    return applicationWith(context.get(ModulesContainer, { strict: false }));
  } catch {
    // In preview mode, `get` throws. The hook's own error must be the one that the user sees.
    return undefined;
  }
}

const reportFailure = (callHooks: CallHooks): CallHooks =>
  async function () {
    try {
      await callHooks.call(this);
    } catch (error) {
      await applicationOfContext(this)?.onBootFailed(error);
      throw error;
    }
  };

/** When a start-up hook throws, Nest calls no hook of any other module. */
export function attachToBoot(check: BootCheck): void {
  const { prototype } = NestApplicationContext;
  check.has(
    ['callInitHook', 'callBootstrapHook'].every((name) => wrapMethod(prototype, name, reportFailure)),
    "Nest's NestApplicationContext.callInitHook",
    "a boot that fails writes no event, and leaves the module's listeners on the process",
  );
}

/** It is the name of a class of Nest's, which a minifier changes. */
let bootFailureContext = 'ExceptionHandler';

/** Whether these are the arguments with which Nest logs that it cannot create the application. */
export function isBootFailureReport(args: readonly unknown[]): boolean {
  return args.at(-1) === bootFailureContext;
}

export async function loadBootFailureContext(check: BootCheck): Promise<void> {
  let context: string | undefined;
  try {
    const { ExceptionHandler } = await import('@nestjs/core/errors/exception-handler.js');
    context = readString(read(ExceptionHandler, 'logger'), 'context');
  } catch {
    // The warning follows.
  }
  const lost = 'an application that cannot be created may be logged as an error, not as critical';
  if (check.has(context, "The logger of Nest's ExceptionHandler", lost)) bootFailureContext = context!;
}
