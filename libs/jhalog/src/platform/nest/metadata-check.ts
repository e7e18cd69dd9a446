import { Next, Res, Sse, UseFilters, UseGuards, UseInterceptors } from '@nestjs/common';
import { read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { importOptional } from '../import-optional.js';
import {
  FILTERS_KEY,
  GUARDS_KEY,
  type HandlerRef,
  INTERCEPTORS_KEY,
  isMessageHandler,
  isSseHandler,
  usesRawResponse,
} from './metadata.js';

// Each check puts a real decorator on a method of its own, to see whether the metadata can still be read.

type Decorator = (prototype: object, key: string, descriptor: PropertyDescriptor) => unknown;
type IsRecognised = (handler: HandlerRef) => boolean;

function leavesMetadata(decorate: Decorator, isRecognised: IsRecognised): boolean {
  class Probe {
    process(): void {}
  }
  try {
    decorate(Probe.prototype, 'process', Object.getOwnPropertyDescriptor(Probe.prototype, 'process')!);
    return isRecognised({ instance: new Probe(), method: Probe.prototype.process });
  } catch {
    return false;
  }
}

const answersByItself = (parameter: ParameterDecorator): boolean =>
  leavesMetadata((prototype, key) => parameter(prototype, key, 0), usesRawResponse);

export function checkRouteMetadata(check: BootCheck): void {
  check.has(
    leavesMetadata(Sse(), ({ method }) => isSseHandler(method)),
    "Nest's metadata for @Sse()",
    'such a route answers 200 before its handler can refuse',
  );
  check.has(
    answersByItself(Res()) && answersByItself(Next()) && !answersByItself(Res({ passthrough: true })),
    "Nest's metadata for @Res() and @Next()",
    'after a hang-up, the event of such a handler can be written too early or too late',
  );
}

/** Whether Nest still names its lists of filters, guards and interceptors by the keys that the module knows. */
export function hasEnhancerKeys(): boolean {
  const decorators = {
    [FILTERS_KEY]: UseFilters,
    [GUARDS_KEY]: UseGuards,
    [INTERCEPTORS_KEY]: UseInterceptors,
  };
  return Object.entries(decorators).every(([key, use]) =>
    leavesMetadata(use(), ({ method }) => Reflect.hasMetadata(key, method)),
  );
}

/** A decorator of an optional package, which takes a string. */
export interface PackageDecorator {
  readonly packageName: string;
  readonly name: string;
  readonly isForClass?: boolean;
  readonly isRecognised: IsRecognised;
  readonly lost: string;
}

/** Never rejects. A package that cannot be imported from here, as in a bundle, is not checked. */
export async function checkPackageDecorator(
  { packageName, name, isForClass, isRecognised, lost }: PackageDecorator,
  check: BootCheck,
): Promise<void> {
  const create = read(await importOptional(packageName), name);
  if (typeof create !== 'function') return;
  const decorate: Decorator = (prototype, ...rest) =>
    isForClass ? create('probe')(prototype.constructor) : create('probe')(prototype, ...rest);
  check.has(leavesMetadata(decorate, isRecognised), `Nest's metadata for @${name}()`, lost);
}

export function checkMessageDecorator(packageName: string, name: string, check: BootCheck): void {
  const lost = "a failed message's event can have the wrong level, or lack its error";
  void checkPackageDecorator(
    { packageName, name, isRecognised: ({ method }) => isMessageHandler(method), lost },
    check,
  );
}
