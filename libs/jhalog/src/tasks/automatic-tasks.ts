import type { ModulesContainer } from '@nestjs/core';
import { currentEvent } from '../events/pending-event.js';
import type { TaskSource } from '../options/tracing-settings.js';
import { taskHandlersOf } from '../platform/libraries/task-handlers.js';
import { providerInstances } from '../platform/nest/providers.js';
import { prototypeWith } from '../platform/wrap-method.js';
import { asTaskMethod, injectedRunnerOf, LOG_TASK_KEY, type TaskMethod } from './task-method.js';
import type { TaskRunner } from './task-runner.js';

type Restore = () => void;

interface Wrapped {
  /** Of the running applications that share the method, in the order in which they started. */
  readonly runners: TaskRunner[];
  readonly restore: Restore;
}

const wrappedMethods = new WeakMap<object, Map<string, Wrapped>>();

function replaceMethod(owner: object, key: string, name: string): Wrapped {
  const runners: TaskRunner[] = [];
  const isClass = Object.hasOwn(owner, 'constructor');
  // A method on a prototype is shared by all applications, so the current event picks the runner.
  const runnerOf = (): TaskRunner | undefined => {
    const event = currentEvent();
    if (!event || !isClass) return runners.at(-1);
    return runners.find(({ writer }) => event.isVisibleTo(writer));
  };
  const original = Object.getOwnPropertyDescriptor(owner, key);
  const value = asTaskMethod(Reflect.get(owner, key) as TaskMethod, key, name, runnerOf);
  Reflect.defineProperty(owner, key, { value, writable: true, configurable: true });
  const restore = (): void => {
    if (Reflect.get(owner, key) !== value) return;
    if (original) Reflect.defineProperty(owner, key, original);
    else Reflect.deleteProperty(owner, key);
  };
  return { runners, restore };
}

function logCallsOf(owner: object, key: string, name: string, runner: TaskRunner): Restore {
  const methods = wrappedMethods.get(owner) ?? new Map<string, Wrapped>();
  const wrapped = methods.get(key) ?? replaceMethod(owner, key, name);
  wrappedMethods.set(owner, methods.set(key, wrapped));
  const { runners, restore } = wrapped;
  runners.push(runner);
  return () => {
    runners.splice(runners.indexOf(runner), 1);
    if (runners.length > 0) return;
    methods.delete(key);
    restore();
  };
}

/** `@LogTask()` relies on property injection, which an instance from a factory has not had. */
function hasLogTask(instance: object, key: string, isStatic: boolean): boolean {
  if (isStatic && !injectedRunnerOf(instance)) return false;
  const prototype = prototypeWith(Object.getPrototypeOf(instance), key);
  return prototype !== undefined && Reflect.hasOwnMetadata(LOG_TASK_KEY, prototype, key);
}

/**
 * Does for the handlers of `sources` what `@LogTask()` would. It must run before their packages take the methods,
 * which they do in their own start-up hooks. An instance belongs to one application, so its class is left alone
 * unless the instances are yet to be made.
 */
export function logTaskHandlers(
  modules: ModulesContainer,
  sources: readonly TaskSource[],
  runner: TaskRunner,
): Restore[] {
  return providerInstances(modules).flatMap(({ instance, isStatic }) =>
    taskHandlersOf(instance, sources)
      .filter((key) => !hasLogTask(instance, key, isStatic))
      .map((key) => {
        const owner =
          isStatic && Object.isExtensible(instance) ? instance : (Object.getPrototypeOf(instance) as object);
        return logCallsOf(owner, key, `${instance.constructor.name}.${key}`, runner);
      }),
  );
}
