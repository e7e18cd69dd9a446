import { Inject, Injectable } from '@nestjs/common';
import { timed } from './calls/timed.js';
import type { FieldValue, FieldValues, JhalogFields } from './events/jhalog-event.js';
import type { JhalogLevel } from './events/level.js';
import type { AuthFailure, AuthSuccess, LogEvent } from './events/log-event.js';
import { currentEvent, type PendingEvent } from './events/pending-event.js';
import * as kinds from './options/option-kinds.js';
import { OptionReader } from './options/option-reader.js';
import type { OrText } from './options/or-text.js';
import { type TaskOptions, TaskRunner } from './tasks/task-runner.js';

/**
 * Access to the event of the current request, task or message. It is a singleton and makes no consumer
 * request-scoped. Where there is no event, writes do nothing and never throw.
 */
@Injectable()
export class LogEventService {
  private readonly tasks: TaskRunner;

  /** Provided by `JhalogModule`. In a unit test, use `createTestLog()` of `nestjs-jhalog/testing`. */
  constructor(@Inject(TaskRunner) tasks: object) {
    this.tasks = tasks as TaskRunner;
  }

  /** The current event, if there is one. */
  get current(): LogEvent | undefined {
    const event = currentEvent();
    return event?.isVisibleTo(this.tasks.writer) ? event : undefined;
  }

  /** The current event's `id`; for a request, also its `X-Request-ID`. */
  get id(): string | undefined {
    return this.current?.id;
  }

  /** Fires on timeout or hang-up. Hand it to `fetch` or a query. Where there is no event, it never fires. */
  get signal(): AbortSignal {
    return this.current?.signal ?? new AbortController().signal;
  }

  /** Adds fields. `undefined`, `null` and the fields that the module observes are ignored. */
  set<Fields extends FieldValues<Fields>>(fields: Fields): void;
  /** Adds one field. This form alone can also replace `path`, raise `level` or give `client_ip`. */
  set<Name extends string>(name: Name, value: FieldValue<Name> | null | undefined): void;
  set(nameOrFields: unknown, value?: unknown): void {
    this.current?.set(nameOrFields as string, value);
  }

  /** Reads a field. */
  get<Name extends string>(name: Name): FieldValue<Name> | undefined;
  get<Name extends string, Fallback>(
    name: Name,
    fallback: Fallback,
  ): Exclude<FieldValue<Name>, undefined> | Fallback;
  get(name: string, fallback?: unknown): unknown {
    return this.current?.get(name) ?? fallback;
  }

  /** Removes a field that was set. */
  delete(name: keyof JhalogFields | (string & {})): void {
    this.current?.delete(name);
  }

  /** As `set`, and the `log` and `task` events that begin during this event inherit the fields. */
  bind<Fields extends FieldValues<Fields>>(fields: Fields): void {
    this.current?.bind(fields);
  }

  /** Appends the ids of new resources to `created`. */
  created(...ids: (string | number | bigint)[]): void {
    this.current?.created(...ids);
  }

  /** Writes nothing for the current event. It still counts for alerts. */
  cancel(): void {
    this.current?.cancel();
  }

  /** Records a successful login, and who the client is. */
  authSuccess(success?: AuthSuccess): void {
    this.current?.authSuccess(success);
  }

  /** Records a failed login. */
  authFailure(failure: AuthFailure): void {
    this.current?.authFailure(failure);
  }

  /** Adds an entry to `security_events`. Name it from the OWASP Logging Vocabulary, such as `authz_change`. */
  security(event: string, details?: object): void {
    this.current?.security(event, details);
  }

  /** Gives `work` a `task` event of its own, and returns or throws what it does. */
  run<Result>(name: string, work: () => Result, options?: TaskOptions): Result {
    return this.tasks.run(name, work, { parentId: options?.parentId });
  }

  /** As `run`, for work that nobody awaits: a failure goes to its event only, and shutdown waits for it. */
  background(name: string, work: () => unknown, options?: TaskOptions): void {
    this.tasks.background(name, work, options?.parentId);
  }

  /** Counts `work` as a call of the current event, under `name`, and returns or throws what it does. */
  time<Value>(name: string, work: () => PromiseLike<Value>): Promise<Value>;
  time<Result>(name: string, work: () => Result): Result;
  time(name: string, work: () => unknown): unknown {
    const event = this.current as PendingEvent | undefined;
    const call = event?.startCall(this.tasks.writer.text(name));
    if (event?.calls) event.calls.hasGivenNames = true;
    return timed(call, work);
  }

  /** The header that carries the id on, such as `{ 'x-request-id': id }`. Where there is no event, it is `{}`. */
  headers(): Record<string, string> {
    const event = this.current as PendingEvent | undefined;
    return event ? { [event.tracing.requestIdHeader]: event.chainId } : {};
  }

  /** Changes the `level` option while the application runs, or with `context` one entry of `contextLevels`. */
  setMinLevel(level: OrText<JhalogLevel>, context?: string): void {
    const reader = new OptionReader({ level, context }, 'setMinLevel ');
    this.tasks.writer.setMinLevel(
      reader.require('level', kinds.level, "'debug'"),
      reader.read('context', kinds.text, "'Payments'"),
    );
  }

  /**
   * Resolves to `true` once all events so far, those of responses just sent included, are delivered or counted as
   * dropped; to `false` after `timeout` seconds (default `shutdownTimeout`).
   */
  async flush(timeout?: number): Promise<boolean> {
    const { writer } = this.tasks;
    const given = new OptionReader({ timeout }, 'flush ').read('timeout', kinds.seconds, '2');
    return writer.flush(given === undefined ? writer.settings.shutdownTimeout : given * 1000);
  }
}
