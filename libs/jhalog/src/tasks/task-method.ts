import { currentEvent } from '../events/pending-event.js';
import { isJob } from '../platform/libraries/bullmq-jobs.js';
import { isJobProcessor, isScheduled } from '../platform/libraries/task-handlers.js';
import { read } from '../utils/safe-read.js';
import { TaskEvent } from './task-event.js';
import type { TaskRunner } from './task-runner.js';

export type TaskMethod = (this: unknown, ...args: unknown[]) => unknown;

/** Set on a prototype's member that has `@LogTask()`. The function itself may be wrapped again by other decorators. */
export const LOG_TASK_KEY = 'nestjs-jhalog:task';

/** The property into which `@LogTask()` has the runner injected. */
export const RUNNER = Symbol('nestjs-jhalog.taskRunner');

export const injectedRunnerOf = (instance: unknown): TaskRunner | undefined =>
  read(instance, RUNNER) as TaskRunner | undefined;

/** Whether a worker is handing over `job`, as opposed to the application passing it around. */
function beginsJob(job: unknown, instance: unknown, key: PropertyKey): job is object {
  if (!isJob(job)) return false;
  const caller = currentEvent();
  if (!caller || caller.isWritten) return true;
  return isJobProcessor(instance, key) && !(caller instanceof TaskEvent && caller.isInJob);
}

/** A method like `method` whose every call is a task, if `runnerOf` finds the instance's application. */
export function asTaskMethod(
  method: TaskMethod,
  key: PropertyKey,
  name: string,
  runnerOf: (instance: unknown) => TaskRunner | undefined,
): TaskMethod {
  function logged(this: unknown, ...args: unknown[]): unknown {
    const call = (): unknown => Reflect.apply(method, this, args);
    const runner = runnerOf(this);
    if (!runner) return call();
    if (beginsJob(args[0], this, key)) return runner.runJob(name, args[0], call);
    // A schedule that was started during a request ticks in that request's context for good.
    const isUnrelated = currentEvent()?.isWritten && isScheduled(logged);
    return runner.run(name, call, { isUnrelated });
  }
  Object.defineProperties(logged, { name: { value: method.name }, length: { value: method.length } });
  // Decorators such as @Cron() keep their metadata on the function itself.
  for (const metadataKey of Reflect.getOwnMetadataKeys(method))
    Reflect.defineMetadata(metadataKey, Reflect.getOwnMetadata(metadataKey, method), logged);
  return logged;
}
