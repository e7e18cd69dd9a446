import type { EventWriter } from '../events/event-writer.js';
import type { JobRecord } from '../events/jhalog-event.js';
import { currentEvent, type PendingEvent } from '../events/pending-event.js';
import { describeJob, jobParentId, postponesJob } from '../platform/libraries/bullmq-jobs.js';
import { receivedId } from '../propagation/received-id.js';
import type { TrailReader } from '../security/trail.js';
import { now, within } from '../utils/clock.js';
import { hasMethod } from '../utils/safe-read.js';
import { TaskEvent } from './task-event.js';

/** Options of `log.run()` and `log.background()`. */
export interface TaskOptions {
  /**
   * The id that came with the work, for its `parent_id`. One that is not 1 to 200 visible ASCII characters is ignored.
   * @default the current event's
   */
  parentId?: string | number | null | undefined;
}

interface RunOptions {
  readonly parentId?: unknown;
  readonly isBackground?: boolean;
  /** The current event, if any, did not start the work. It only opened the timer or the socket that did. */
  readonly isUnrelated?: boolean | undefined;
  readonly job?: JobRecord;
}

interface RunningTask {
  readonly name: string;
  /** Resolves when the task ends, and never rejects. It is there once the task has returned a promise. */
  settled: Promise<unknown> | undefined;
  /** The task that was running and started this one. Cleared when this one ends. */
  startedBy: RunningTask | undefined;
}

/** Gives work a `task` event of its own, and knows which tasks are still running. */
export class TaskRunner {
  private readonly running = new Map<PendingEvent, RunningTask>();
  /** For each call of `settle` in progress, the tasks that it waits for. */
  private readonly awaited = new Set<Set<RunningTask>>();

  constructor(
    readonly writer: EventWriter,
    private readonly trailReader: TrailReader,
  ) {}

  get isIdle(): boolean {
    return this.running.size === 0;
  }

  run<Result>(name: string, work: () => Result, options: RunOptions = {}): Result {
    const { isBackground, isUnrelated, job } = options;
    const parentId = receivedId(options.parentId);
    const current = currentEvent();
    // The async context can outlive its event. Work that comes with another id does not belong to that event.
    const isLeftOver =
      parentId !== undefined && current?.isWritten && ![current.id, current.chainId].includes(parentId);
    const parent = isUnrelated || isLeftOver ? undefined : current;
    const taskName = this.writer.text(name);
    const event = new TaskEvent(
      this.writer,
      this.trailReader,
      { type: 'task', name: taskName, job },
      parent,
      parentId,
    );
    if (parent && !isBackground) event.onAwaitedBy(parent);
    const task = this.register(event, taskName, parent);

    const unregister = (): void => {
      this.running.delete(event);
      task.startedBy = undefined;
    };
    const succeed = <Value>(value: Value): Value => {
      unregister();
      event.end('info');
      return value;
    };
    const fail = (error: unknown): never => {
      unregister();
      if (postponesJob(error, event.isInJob)) event.end('info');
      else event.fail(error, parent !== undefined && !isBackground);
      throw error;
    };

    let result: Result;
    try {
      // A lazy thenable, such as a query builder, starts when `then` is called, which must be in the context too.
      result = event.runAsCurrent(() => {
        const returned = work();
        return hasMethod(returned, 'then') ? (Promise.resolve(returned) as Result) : returned;
      });
    } catch (error) {
      return fail(error);
    }
    if (!(result instanceof Promise)) return succeed(result);
    const outcome = result.then(succeed, fail);
    // Derived from `result`, since a handler on `outcome` would hide the caller's unhandled rejection.
    task.settled = result.catch(() => undefined);
    return outcome as Result;
  }

  /** Runs the processor of a BullMQ job. */
  runJob<Result>(name: string, job: object, work: () => Result): Result {
    const parentId = this.writer.settings.forwardRequestId ? jobParentId(job) : undefined;
    return this.run(name, work, { parentId, isUnrelated: true, job: describeJob(job) });
  }

  background(name: string, work: () => unknown, parentId?: unknown): void {
    // The failure is on the task's event.
    const start = async (): Promise<unknown> => this.run(name, work, { parentId, isBackground: true });
    start().catch(() => undefined);
  }

  /**
   * Waits for the tasks that are running now and for those that they start, but not for the one that is waiting.
   * Work that keeps coming, from a timer, a queue or a task that starts itself again, does not prolong the wait.
   */
  async settle(timeout: number): Promise<boolean> {
    const deadline = now() + timeout;
    const tasks = new Set(this.running.values());
    for (let caller = this.running.get(currentEvent()!); caller; caller = caller.startedBy)
      tasks.delete(caller);
    this.awaited.add(tasks);
    try {
      // A Set's iterator also visits what is added meanwhile.
      for (const { settled } of tasks) {
        if (settled && (now() >= deadline || !(await within(deadline - now(), settled)))) return false;
      }
      return true;
    } finally {
      this.awaited.delete(tasks);
    }
  }

  private register(event: TaskEvent, name: string, parent: PendingEvent | undefined): RunningTask {
    const startedBy = parent && this.running.get(parent);
    const task: RunningTask = { name, settled: undefined, startedBy };
    this.running.set(event, task);
    for (const tasks of this.awaited) {
      if (!startedBy || !tasks.has(startedBy)) continue;
      const isRestart = [...tasks].some((other) => other.name === name && other.startedBy !== startedBy);
      if (!isRestart) tasks.add(task);
    }
    return task;
  }
}
