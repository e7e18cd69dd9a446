import { uptime as hostUptime } from 'node:os';
import { codeDataAndUpstream, type ErrorFields } from '../errors/error-fields.js';
import { errorType } from '../errors/error-text.js';
import type { EventWriter } from '../events/event-writer.js';
import { currentEvent } from '../events/pending-event.js';
import type { RequestTracker } from '../http/request-tracker.js';
import type { Settings } from '../options/settings.js';
import type { TaskRunner } from '../tasks/task-runner.js';
import { now, type Timer } from '../utils/clock.js';
import { toSeconds } from '../utils/time.js';
import { processHooks, type ProcessListener } from './process-hooks.js';

/** `shutdownTimeout` is spent in steps, so that a stuck task leaves time for the backends and for the last line. */
const SHARE_FOR_TASKS = 0.8;
const SHARE_OF_REST_FOR_BACKLOG = 0.8;

/** How the log ends: by `app.close()` or an empty event loop, by a fatal signal, or by a signal that PID 1 outlives. */
type Ending = 'closed' | 'killed' | 'survived';

function osUptime(): number | undefined {
  try {
    return toSeconds(Math.max(0, hostUptime() - process.uptime()) * 1000);
  } catch {
    // Some sandboxes refuse to tell.
    return undefined;
  }
}

/** Starts and ends one application's log, however the application ends. */
export class Lifecycle implements ProcessListener {
  private hasStartedBackends = false;
  /** Whether `startup` was written, and no `shutdown` or crash since. */
  private isRunning = false;
  private closing: Promise<void> | undefined;
  private signal: string | undefined;
  private spentOnTasks = 0;
  private timesIdle = 0;
  private stalledCloseTimer: Timer | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly writer: EventWriter,
    private readonly tasks: TaskRunner,
    private readonly tracker: RequestTracker,
  ) {}

  /**
   * Nest tells nobody when a provider fails to build, so listeners that were added earlier could never be removed.
   * Before `onInit` they are therefore added only when there is an event to lose.
   */
  listenFromFirstEvent(): void {
    this.writer.onFirstEvent = () => this.listenToProcess();
  }

  /** Also called for a second application that is made from one testing module, after the first has closed. */
  async onInit(): Promise<void> {
    if (this.closing) await this.closing.then(() => this.resume());
    this.closing = undefined;
    this.listenToProcess();
    await this.startBackends();
  }

  async startBackends(): Promise<void> {
    if (this.hasStartedBackends) return;
    this.hasStartedBackends = true;
    const { serverId, serverVersion } = this.settings;
    await this.writer.delivery.start({ serverId, serverVersion });
  }

  onStarted(): void {
    if (this.isRunning || this.closing) return;
    this.isRunning = true;
    const { calculateUptime, serverVersion } = this.settings;
    this.writer.writeNow('startup', 'info', {
      os_uptime: calculateUptime ? osUptime() : undefined,
      server_uptime: this.serverUptime(),
      server_version: serverVersion,
    });
    this.writer.releaseHeldEvents();
  }

  /** Nest could not build the application, and ends the process next unless told not to. No backend has started. */
  onCreationFailed(): void {
    if (this.hasStartedBackends) return;
    this.writer.delivery.drainBlocking(this.settings.shutdownTimeout);
    processHooks.remove(this);
    this.listenFromFirstEvent();
  }

  /** A start-up hook has thrown. Nest will call no other hook, and the process may end next. */
  async onBootFailed(error: unknown): Promise<void> {
    this.writeFailure('The application failed to start', error);
    await (this.closing ??= this.deliverLastEvents('closed').then((timeLeft) =>
      this.stopBackendsAndHooks(timeLeft),
    ));
  }

  /** `startup` is out by now, and would suggest that the server is up. */
  onListenFailed(error: unknown): void {
    this.writeFailure('The server failed to listen', error);
  }

  /** Called before the application's own shutdown hooks. */
  onShutdownBegun(): Promise<void> {
    this.tracker.setShuttingDown(true);
    return this.waitForTasks();
  }

  /** Nest waits for open responses without limit, and a stream may never end. Its event must not wait for SIGKILL. */
  onServerClosing(): void {
    const { writer } = this;
    const abandonStreams = (): void => {
      for (const event of writer.pendingEvents.oldestFirst()) if (event.isStreaming) event.abandon(false);
      writer.delivery.sendNow();
    };
    this.stalledCloseTimer?.cancel();
    this.stalledCloseTimer = writer.clock
      .setTimer(abandonStreams, Math.max(1, this.settings.shutdownTimeout))
      .unref();
  }

  close(signal: string | undefined): Promise<void> {
    this.signal = signal ?? this.signal;
    this.stalledCloseTimer?.cancel();
    return (this.closing ??= this.endTasksAndDeliver('closed').then((timeLeft) =>
      this.stopBackendsAndHooks(timeLeft),
    ));
  }

  onUncaught(error: unknown, isFatal: boolean): void {
    const fields = this.failureFields(error);
    this.writer.writeNow('uncaught_exception', 'critical', fields, undefined, currentEvent()?.secrets());
    if (!isFatal) return;
    this.isRunning = false;
    // Not left to the `exit` event, which `--abort-on-uncaught-exception` skips.
    this.onExit();
  }

  onIdle(): void {
    // The first time, another listener may yet close the application. One more turn of the loop shows whether it did.
    if (++this.timesIdle === 1) this.writer.clock.setTimer(() => undefined, 0);
    if (this.timesIdle === 1 || this.closing) return;
    // With the loop empty no task can end, so none is waited for. A listener may still revive it, and logging with it.
    void this.deliverLastEvents('closed').then(() => this.closing || this.writer.delivery.reopenInput());
  }

  onExit(): void {
    const { delivery } = this.writer;
    this.abandonPendingEvents(false);
    delivery.drainBlocking(this.settings.shutdownTimeout);
    this.writeShutdown();
    delivery.closeInput();
    delivery.drainBlocking(this.settings.shutdownTimeout * (1 - SHARE_OF_REST_FOR_BACKLOG));
  }

  onSignal(signal: string): void {
    this.signal = signal;
    this.writer.delivery.sendNow();
  }

  async beforeKill(signal: string): Promise<void> {
    this.signal = signal;
    // PID 1 will outlive the signal, and so will its requests.
    const ending = process.pid === 1 ? 'survived' : 'killed';
    this.tracker.setRefusing(ending === 'killed');
    await (this.closing ?? this.endTasksAndDeliver(ending));
  }

  onSurvived(): void {
    if (this.closing) return;
    this.resume();
    this.isRunning = true;
  }

  private resume(): void {
    this.writer.delivery.reopenInput();
    this.tracker.setShuttingDown(false);
    this.tracker.setRefusing(false);
    this.signal = undefined;
    this.spentOnTasks = 0;
  }

  private listenToProcess(): void {
    this.writer.onFirstEvent = undefined;
    if (this.settings.processHooks) processHooks.add(this);
  }

  private async waitForTasks(): Promise<void> {
    const start = now();
    await this.tasks.settle(this.settings.shutdownTimeout * SHARE_FOR_TASKS - this.spentOnTasks);
    this.spentOnTasks += now() - start;
  }

  private async endTasksAndDeliver(ending: Ending): Promise<number> {
    await this.waitForTasks();
    return this.deliverLastEvents(ending);
  }

  /** Returns the milliseconds of `shutdownTimeout` that are left. */
  private async deliverLastEvents(ending: Ending): Promise<number> {
    const { writer } = this;
    const { delivery } = writer;
    const deadline = now() - this.spentOnTasks + this.settings.shutdownTimeout;
    const timeLeft = (): number => Math.max(0, deadline - now());

    writer.releaseHeldEvents();
    // The backlog goes first: if some of it is lost, the count must still come before `shutdown`.
    if (!(await writer.flush(timeLeft() * SHARE_OF_REST_FOR_BACKLOG))) delivery.drainBlocking(0);
    if (ending !== 'survived') this.abandonPendingEvents(ending === 'killed');
    this.writeShutdown();
    if (ending !== 'survived') delivery.closeInput();
    if (!(await delivery.flush(timeLeft()))) delivery.drainBlocking(0);
    return timeLeft();
  }

  private async stopBackendsAndHooks(timeout: number): Promise<void> {
    await this.writer.delivery.stop(timeout);
    this.hasStartedBackends = false;
    this.writer.pendingEvents.stopTimer();
    processHooks.remove(this);
  }

  private abandonPendingEvents(isFatalSignal: boolean): void {
    this.writer.releaseHeldEvents();
    for (const event of this.writer.pendingEvents.oldestFirst()) event.abandon(isFatalSignal);
  }

  private writeFailure(message: string, error: unknown): void {
    this.writer.writeNow('log', 'critical', { message, context: 'Jhalog', ...this.failureFields(error) });
  }

  private failureFields(error: unknown): ErrorFields {
    return {
      error_type: errorType(error),
      error_detail: this.writer.describe(error),
      ...codeDataAndUpstream(error),
    };
  }

  private writeShutdown(): void {
    if (!this.isRunning) return;
    this.isRunning = false;
    this.writer.writeNow('shutdown', 'info', { server_uptime: this.serverUptime(), signal: this.signal });
  }

  private serverUptime(): number | undefined {
    return this.settings.calculateUptime ? toSeconds(process.uptime() * 1000) : undefined;
  }
}
