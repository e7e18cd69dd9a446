import type { ModulesContainer } from '@nestjs/core';
import type { Stop } from '../calls/subscriptions.js';
import { watchCalls } from '../calls/watch-calls.js';
import type { BootCheck } from '../platform/boot-check.js';
import { sendIdsWithJobs } from '../platform/libraries/bullmq-queues.js';
import { checkTaskSource } from '../platform/libraries/task-handlers.js';
import { sendIdsWithMessages } from '../platform/transports/message-clients.js';
import { logTaskHandlers } from '../tasks/automatic-tasks.js';
import type { TaskRunner } from '../tasks/task-runner.js';

/** Puts the options `calls`, `propagate` and `tasks` into effect, for as long as one application runs. */
export class TracingInstaller {
  private stops: Stop[] | undefined = undefined;

  constructor(
    private readonly modules: ModulesContainer,
    private readonly tasks: TaskRunner,
    private readonly check: BootCheck,
  ) {}

  async start(): Promise<void> {
    // A hybrid application can run its hooks twice.
    if (this.stops) return;
    const { modules, tasks, check } = this;
    const { settings } = tasks.writer;
    const stops = (this.stops =
      settings.tasks.length > 0 ? logTaskHandlers(modules, settings.tasks, tasks) : []);
    stops.push(...(await watchCalls(settings, check)));
    for (const source of settings.tasks) await checkTaskSource(source, check);
    if (settings.propagate.messages) await sendIdsWithMessages(check);
    if (settings.propagate.jobs) await sendIdsWithJobs(modules, check);
  }

  stop(): void {
    for (const stop of this.stops ?? []) stop();
    this.stops = undefined;
  }
}
