import { createRequire } from 'node:module';
import { ExternalContextCreator, type ModulesContainer } from '@nestjs/core';
import { AuditError, requireInternal } from '../../audit/audit-error.js';
import { hasMethod, read } from '../../utils/safe-read.js';
import { consumerPrototypeOf, INTERCEPT } from '../nest/interceptors-consumer.js';
import { prototypeWith } from '../wrap-method.js';
import { classOf, instancesNamed, instancesOf } from './application.js';
import { backgroundHandlersOf } from './background-handlers.js';
import { type AnyMethod, replaceMethod, type Restore, restoreAll } from './replace-method.js';

interface SchedulerRegistry {
  getCronJobs(): Map<string, object>;
  getIntervals(): string[];
  getInterval(name: string): object;
  getTimeouts(): string[];
  getTimeout(name: string): object;
}

const doNothing = (): AnyMethod => async () => undefined;

/** Keeps the handlers that run without a request from running, until `release`. */
export class BackgroundHold {
  private readonly restores: Restore[] = [];
  private readonly postponed: (() => void)[] = [];

  /** For an application whose start-up hooks have not run. Its queues are left untouched: no worker fetches a job. */
  beforeInit(modules: ModulesContainer): void {
    this.holdHandlers(modules);
    for (const explorer of instancesNamed(modules, 'BullExplorer')) {
      const workerClass = read(classOf(explorer), '_workerClass');
      // @nestjs/bull has no worker class, and gives each handler to its queue in this method.
      if (workerClass) this.replace(read(workerClass, 'prototype'), 'run', "BullMQ's Worker.run");
      else this.replace(explorer, 'handleProcessor', 'BullExplorer.handleProcessor');
    }
  }

  /** For workers that the application makes itself, which may be in a constructor. */
  holdOwnWorkers(entryFile: string): void {
    const { cache } = createRequire(entryFile);
    for (const [path, loaded] of Object.entries(cache)) {
      if (/[\\/]bullmq[\\/]dist[\\/]cjs[\\/]classes[\\/]worker\.js$/.test(path))
        this.replace(read(read(loaded?.exports, 'Worker'), 'prototype'), 'run', "BullMQ's Worker.run");
    }
  }

  /** For an application that is running. A job that a worker has fetched waits for `release`. */
  whileRunning(modules: ModulesContainer): void {
    const handlers = backgroundHandlersOf(modules);
    if (handlers.some(({ kind }) => kind === 'bull'))
      throw new AuditError(
        'The processors of @nestjs/bull cannot be held back once they run. Use the command, which starts none.',
      );
    this.holdHandlers(modules);
    const workers = instancesOf(modules)
      .map((instance) => read(Object.getOwnPropertyDescriptor(instance, '_worker'), 'value') ?? instance)
      .filter((worker) => classOf(worker)?.name.startsWith('Worker') && hasMethod(worker, 'processJob'));
    requireInternal(
      handlers.every(({ kind, owner }) => kind !== 'bullmq' || prototypeWith(owner, 'worker')),
      'The worker of a BullMQ processor',
    );
    const released = new Promise<void>((resolve) => this.postponed.push(resolve));
    for (const worker of workers)
      this.replace(
        worker,
        'processFn',
        "BullMQ's Worker.processFn",
        (process) =>
          (...args) =>
            released.then(() => process.apply(worker, args)),
      );
  }

  release(): void {
    restoreAll(this.restores.splice(0));
    for (const work of this.postponed.splice(0)) work();
  }

  private holdHandlers(modules: ModulesContainer): void {
    const handlers = backgroundHandlersOf(modules);
    for (const { owner, key, name, kind } of handlers) {
      // A stand-in would complete a real job, so processors are held at their workers.
      if (kind !== 'bullmq' && kind !== 'bull') this.replace(owner, key, name);
    }
    for (const registry of instancesNamed(modules, 'SchedulerRegistry'))
      this.holdSchedule(registry as SchedulerRegistry);
    this.holdMessages(modules);
  }

  /** The scheduler keeps the methods that it found at boot, and the application may add jobs of its own. */
  private holdSchedule(registry: SchedulerRegistry): void {
    const holdCron = (job: unknown): void => this.replace(job, 'fireOnTick', "cron's CronJob.fireOnTick");
    const holdInterval = (timer: unknown): void => this.holdTimer(timer, doNothing);
    // A timeout comes only once, so it is made up for.
    const holdTimeout = (timer: unknown): void =>
      this.holdTimer(
        timer,
        (fire) =>
          (...args) =>
            this.postponed.push(() => fire.apply(timer, args)),
      );

    const holds = { addCronJob: holdCron, addInterval: holdInterval, addTimeout: holdTimeout };
    for (const [name, hold] of Object.entries(holds))
      this.replace(registry, name, `SchedulerRegistry.${name}`, (add) => (jobName, job) => {
        add.call(registry, jobName, job);
        hold(job);
      });
    for (const job of registry.getCronJobs().values()) holdCron(job);
    for (const name of registry.getIntervals()) holdInterval(registry.getInterval(name));
    for (const name of registry.getTimeouts()) holdTimeout(registry.getTimeout(name));
  }

  private holdTimer(timer: unknown, wrap: (fire: AnyMethod) => AnyMethod): void {
    // A timer that was cleared has `null` there.
    if (read(timer, '_onTimeout') !== null)
      this.replace(timer, '_onTimeout', "The callback of Node's timers", wrap);
  }

  /** A guard or an interceptor may send a message, or run a query, that a handler of the same application takes. */
  private holdMessages(modules: ModulesContainer): void {
    const instances = instancesOf(modules);
    const classes = new Set(instances.map(classOf));
    const creator = instances.find((instance) => classOf(instance) === ExternalContextCreator);
    this.replace(
      consumerPrototypeOf(creator),
      INTERCEPT,
      "Nest's InterceptorsConsumer",
      (intercept) =>
        function (...args) {
          const [, , instance, , , type] = args;
          if (type === 'http' || !classes.has(classOf(instance as object)))
            return intercept.apply(this, args);
          return Promise.reject(new Error('No handler runs during the audit of nestjs-jhalog.'));
        },
    );
  }

  private replace(
    owner: unknown,
    key: string,
    internal: string,
    wrap: (original: AnyMethod) => AnyMethod = doNothing,
  ): void {
    requireInternal(hasMethod(owner, key), internal);
    this.restores.push(replaceMethod(owner as object, key, wrap));
  }
}
