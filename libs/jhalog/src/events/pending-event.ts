import { AsyncResource } from 'node:async_hooks';
import { type Call, CallLog } from '../calls/call-log.js';
import type { TracingSettings } from '../options/tracing-settings.js';
import type { ReportedAuth } from '../security/reported-auth.js';
import { now } from '../utils/clock.js';
import { isError, read } from '../utils/safe-read.js';
import { AbortState } from './abort-state.js';
import { currentStore, runWithStore } from './context.js';
import type { Queued } from './deadline-queue.js';
import { EventData, forEachField } from './event-data.js';
import type { EventWriter } from './event-writer.js';
import type { SecurityEntry } from './jhalog-event.js';
import { higherLevel, parseLevel } from './level.js';
import { type AuthFailure, type AuthSuccess, LogEvent } from './log-event.js';
import { OBSERVED_FIELDS, TEXT_FIELDS } from './reserved-fields.js';
import type { Trace } from './trace.js';

const MAX_ERRORS = 8;
const MAX_SECURITY_ENTRIES = 100;

export function currentEvent(): PendingEvent | undefined {
  return currentStore() as PendingEvent | undefined;
}

/** An event that is still being gathered. Its subclasses know when it ends, and what the module observed. */
export abstract class PendingEvent extends LogEvent implements Queued {
  readonly time = Date.now();
  readonly startedAt = now();
  readonly abortState = new AbortState();
  // These two belong to the `DeadlineQueue`.
  dueAt = Infinity;
  queueIndex = -1;

  /** The outgoing HTTP and database calls. It is created when the first one starts. */
  calls: CallLog | undefined = undefined;

  protected data = new EventData();
  /** The event that is waiting for this one, and so for its calls. */
  protected awaitedBy: PendingEvent | undefined = undefined;
  /** True once the event and any late result are written. `set` and its like then do nothing. */
  protected isReadOnly = false;
  /** Set by `cancel()`: the event is not logged, though the work goes on and alerts count it. */
  protected isCancelled = false;
  protected traceContext: Trace | undefined = undefined;
  private boundFields: Map<string, unknown> | undefined = undefined;
  private errorsGivenToOnError: Set<unknown> | undefined = undefined;
  private asyncContext: AsyncResource | undefined = undefined;

  constructor(
    readonly id: string,
    protected writer: EventWriter,
  ) {
    super();
  }

  get signal(): AbortSignal {
    return this.abortState.getSignal(currentEvent() === this);
  }

  get isWritten(): boolean {
    return this.queueIndex === -1;
  }

  get trace(): Trace | undefined {
    return this.traceContext;
  }

  /** The id that began the chain which this event is part of. It is the one that is sent on. */
  get chainId(): string {
    return this.id;
  }

  get tracing(): TracingSettings {
    return this.writer.settings;
  }

  /** The fields of `bind`, which log lines and tasks inherit. */
  get inheritedFields(): ReadonlyMap<string, unknown> | undefined {
    return this.boundFields;
  }

  set(nameOrFields: unknown, value?: unknown): void {
    if (this.isReadOnly) return;
    if (typeof nameOrFields !== 'string') {
      forEachField(nameOrFields, (name, member) => this.store(name, member));
    } else if (nameOrFields === 'level') {
      this.data.level = higherLevel(this.data.level, parseLevel(value) ?? 'info');
    } else {
      this.store(nameOrFields, value);
    }
  }

  get(name: string, fallback?: unknown): never {
    const value =
      this.data.fields?.get(name) ?? this.moduleField(name) ?? this.writer.settings.defaultFields?.get(name);
    return (value ?? fallback) as never;
  }

  delete(name: string): void {
    if (this.isReadOnly) return;
    this.data.fields?.delete(name);
    this.boundFields?.delete(name);
  }

  bind(fields: unknown): void {
    if (this.isReadOnly) return;
    forEachField(fields, (name, value) => {
      const stored = this.store(name, value);
      if (stored !== undefined) (this.boundFields ??= new Map()).set(name, stored);
    });
  }

  created(...ids: unknown[]): void {
    if (this.isReadOnly) return;
    for (const id of ids.flat()) if (id != null) (this.data.createdIds ??= []).push(this.writer.text(id));
  }

  cancel(): void {
    this.isCancelled = true;
  }

  authSuccess(success?: AuthSuccess): void {
    const claims = read(success, 'claims') as object | undefined;
    this.set({
      client_id: read(success, 'clientId') ?? read(claims, 'sub'),
      client_type: read(success, 'clientType'),
      client_jti: read(claims, 'jti'),
    });
    this.addSecurityEntry({ event: 'authn_login_success' }, { success: { claims } });
  }

  authFailure(failure: AuthFailure): void {
    const reason = this.writer.text(read(failure, 'reason') ?? 'invalid_credentials');
    const name = read(failure, 'user');
    const user = name == null ? undefined : this.writer.text(name);
    this.addSecurityEntry({ event: 'authn_login_fail', reason, user }, { failure: { reason, user } });
  }

  security(event: string, details?: object): void {
    const members: [string, unknown][] = [];
    forEachField(details, (name, value) => name === 'event' || members.push([name, value]));
    this.addSecurityEntry({ event: this.writer.text(event), ...Object.fromEntries(members) });
  }

  /** Whether the `LogEventService` of the application with this writer may use the event. */
  isVisibleTo(writer: EventWriter): boolean {
    return this.writer === writer;
  }

  /** Runs `work` with this as the current event. */
  runAsCurrent<Result>(work: () => Result): Result {
    return currentStore() === this ? work() : runWithStore(this, work);
  }

  /** Nothing, if calls are not counted or the event is written. */
  startCall(name: string, count = 1): Call | undefined {
    if (this.isReadOnly || !this.tracing.calls) return undefined;
    const logs = [(this.calls ??= new CallLog(this))];
    for (let event = this.awaitedBy; event && !event.isReadOnly; event = event.awaitedBy)
      logs.push((event.calls ??= new CallLog(event)));
    return this.calls.start(name, count, logs);
  }

  warnOnce(what: string, error: unknown): void {
    this.writer.warnOnce(what, error);
  }

  recordError(error: unknown): void {
    if (this.isReadOnly || this.data.errors?.includes(error)) return;
    if ((this.data.errors ??= []).length < MAX_ERRORS) this.data.errors.push(error);
  }

  /** The secrets of the request that this event is, or began in. */
  secrets(): readonly string[] | undefined {
    return this.snapshotSecrets()?.values;
  }

  /** The same, for a line that is made later. */
  abstract snapshotSecrets(): { readonly values: readonly string[] } | undefined;

  /** Writes the event now, as aborted, because the application is closing or a signal is about to end the process. */
  abstract abandon(isFatalSignal: boolean): void;

  /** Resolves when the event is written, if nothing but that remains to be done. */
  whenWritten(): Promise<void> | undefined {
    return undefined;
  }

  /** The errors that `onError` has been given, shared with the tasks that begin here. */
  reportedErrors(): Set<unknown> {
    return (this.errorsGivenToOnError ??= new Set());
  }

  /** Remembers the whole async context, the application's storages included, for `runInCapturedContext`. */
  protected captureContext(): void {
    this.asyncContext = new AsyncResource('jhalog');
  }

  /** For work that a shared timer or a socket starts on behalf of this event. */
  protected runInCapturedContext(work: () => void): void {
    if (this.asyncContext) this.asyncContext.runInAsyncScope(() => this.runAsCurrent(work));
    else this.runAsCurrent(work);
  }

  /** Calls `onError`, unless a task that threw the same error has done so. */
  protected notifyOnError(error: unknown): void {
    const { onError } = this.writer.settings;
    if (!onError || this.reportedErrors().has(error)) return;
    this.reportedErrors().add(error);
    this.runInCapturedContext(() => this.writer.runCatching('onError', () => onError(error, this)));
  }

  /** The value of a field that the module writes. */
  protected moduleField(name: string): unknown {
    if (name === 'id') return this.id;
    if (name === 'level') return this.data.level;
    if (name === 'trace_id') return this.trace?.traceId;
    return name === 'created' ? this.data.createdIds?.slice() : undefined;
  }

  private store(name: string, value: unknown): unknown {
    if (value == null || OBSERVED_FIELDS.has(name)) return undefined;
    let stored = value;
    if (TEXT_FIELDS.has(name))
      stored = isError(value) ? this.writer.describe(value) : this.writer.text(value);
    (this.data.fields ??= new Map()).set(name, stored);
    return stored;
  }

  private addSecurityEntry(entry: SecurityEntry, outcome?: ReportedAuth['outcome']): void {
    if (this.isReadOnly) return;
    const reported = (this.data.reportedAuth ??= { entries: [] });
    if (outcome) reported.outcome = outcome;
    if (reported.entries.length < MAX_SECURITY_ENTRIES) reported.entries.push(entry);
  }
}
