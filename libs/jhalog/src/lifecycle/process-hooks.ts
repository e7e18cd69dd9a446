import { PROCESS_HOOKS_SLOT } from '../jhalog.constants.js';
import { signalExitListeners } from '../platform/libraries/signal-exit.js';
import { now } from '../utils/clock.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
/** A terminal and npm both pass one Ctrl-C on, so a signal this soon after the first is the same one. */
const SAME_SIGNAL_WITHIN = 500;

/** An application, as the process's listeners see it. */
export interface ProcessListener {
  onUncaught(error: unknown, isFatal: boolean): void;
  /** The event loop has run dry. */
  onIdle(): void;
  /** Nothing asynchronous will run any more. */
  onExit(): void;
  /** A signal that someone else's handler is in charge of. */
  onSignal(signal: NodeJS.Signals): void;
  /** A signal that is about to end the process. Resolves when everything is delivered, and never rejects. */
  beforeKill(signal: NodeJS.Signals): Promise<void>;
  /** The signal did not end the process after all, as happens to PID 1. */
  onSurvived(): void;
}

/** One set of listeners for the whole process: a set per application would each wait for the others to act. */
class ProcessHooks {
  private readonly applications = new Set<ProcessListener>();
  private killing: { since: number; stopWaiting(): void } | undefined;

  add(application: ProcessListener): void {
    if (this.applications.size === 0) {
      // A monitor sees the crash without preventing it.
      process
        .on('uncaughtExceptionMonitor', this.onUncaught)
        .on('beforeExit', this.onIdle)
        .on('exit', this.onExit);
      for (const signal of SIGNALS) process.prependListener(signal, this.onSignal);
    }
    this.applications.add(application);
  }

  remove(application: ProcessListener): void {
    if (!this.applications.delete(application) || this.applications.size > 0) return;
    process
      .off('uncaughtExceptionMonitor', this.onUncaught)
      .off('beforeExit', this.onIdle)
      .off('exit', this.onExit);
    for (const signal of SIGNALS) process.off(signal, this.onSignal);
  }

  private readonly onUncaught = (error: unknown): void => {
    const isFatal =
      process.listenerCount('uncaughtException') === 0 && !process.hasUncaughtExceptionCaptureCallback();
    for (const application of this.applications) application.onUncaught(error, isFatal);
  };

  private readonly onIdle = (): void => {
    for (const application of this.applications) application.onIdle();
  };

  private readonly onExit = (): void => {
    for (const application of this.applications) application.onExit();
  };

  private readonly onSignal = (signal: NodeJS.Signals): void => {
    if (!SIGNALS.some((known) => known === signal)) return;
    if (this.killing) {
      if (now() - this.killing.since > SAME_SIGNAL_WITHIN && process.pid !== 1) this.killing.stopWaiting();
      return;
    }
    if (process.listenerCount(signal) - signalExitListeners() <= 1) return void this.deliverThenKill(signal);

    for (const application of this.applications) application.onSignal(signal);
    // Some handlers end the process only if they are the last listener, so ours steps aside while they run.
    process.off(signal, this.onSignal);
    process.nextTick(() => this.listenAgain(signal));
  };

  private async deliverThenKill(signal: NodeJS.Signals): Promise<void> {
    const interrupted = new Promise<void>((stopWaiting) => (this.killing = { since: now(), stopWaiting }));
    const delivered = Promise.all(
      [...this.applications].map((application) => application.beforeKill(signal)),
    );
    await Promise.race([delivered, interrupted.then(this.onExit)]);
    process.off(signal, this.onSignal);
    if (!process.emit(signal, signal)) process.kill(process.pid, signal);

    this.killing = undefined;
    this.listenAgain(signal);
    for (const application of this.applications) application.onSurvived();
  }

  private listenAgain(signal: NodeJS.Signals): void {
    if (this.applications.size > 0 && !process.listeners(signal).includes(this.onSignal)) {
      process.prependListener(signal, this.onSignal);
    }
  }
}

/** On the global object, so that two loaded copies of this package share it. */
export const processHooks: Pick<ProcessHooks, 'add' | 'remove'> = ((
  globalThis as Record<symbol, ProcessHooks | undefined>
)[PROCESS_HOOKS_SLOT] ??= new ProcessHooks());
