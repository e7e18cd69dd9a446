import type { IncomingMessage, ServerResponse } from 'node:http';
import { errorChain } from '../errors/error-chain.js';
import { isUnexpected } from '../errors/error-status.js';
import { EventData } from '../events/event-data.js';
import type { EventWriter } from '../events/event-writer.js';
import { PendingEvent } from '../events/pending-event.js';
import { parseTraceparent } from '../events/trace.js';
import { isBrokenStream } from '../platform/libraries/error-wording.js';
import { activeTrace } from '../platform/libraries/open-telemetry.js';
import type { HandlerRef } from '../platform/nest/metadata.js';
import { eventLoopIdleTime } from '../utils/time.js';
import type { AccessDraft } from './builder/access-draft.js';
import type { AccessEventBuilder } from './builder/access-event.builder.js';
import { type FinishedRequest, type Overrides, unexpectedErrors } from './builder/finished-request.js';
import { RequestDetails } from './request-details.js';
import { RequestState } from './request-state.js';
import { SecretsSnapshot } from './secrets-snapshot.js';
import { writeLateResultEvent } from './timeout/late-result.js';

/** The content of a request's event, and the writing of it. `RequestEvent` decides when that happens. */
export abstract class AccessEvent extends PendingEvent implements FinishedRequest {
  readonly details: RequestDetails;
  readonly state = new RequestState();
  readonly idleTimeAtStart = eventLoopIdleTime();
  protected handler: HandlerRef | undefined = undefined;
  /** Set while a `late_result` event is still to be written. */
  protected pendingLateResult: { readonly errors: unknown[] } | undefined = undefined;
  private overrides: Overrides | undefined = undefined;
  /** What `get` answers besides the application's fields, once the access event is being written. */
  private fieldsForGet: Record<string, unknown> | undefined = undefined;
  private draft: AccessDraft | undefined = undefined;
  private secretsSoFar: SecretsSnapshot | undefined = undefined;
  private earlierWriters: EventWriter[] | undefined = undefined;
  private writtenListeners: (() => void)[] | undefined = undefined;

  constructor(
    id: string,
    protected builder: AccessEventBuilder,
    request: IncomingMessage,
    response: ServerResponse,
  ) {
    super(id, builder.writer);
    this.details = new RequestDetails(request, response);
    this.traceContext = activeTrace() ?? parseTraceparent(request.headers['traceparent']);
    this.captureContext();
  }

  get idHeader(): string {
    return this.builder.settings.requestIdHeader;
  }

  override set(nameOrFields: unknown, value?: unknown): void {
    if (this.isReadOnly) return;
    if (typeof value === 'string' && nameOrFields === 'path') (this.overrides ??= {}).path = value;
    else if (typeof value === 'string' && nameOrFields === 'client_ip')
      (this.overrides ??= {}).address = value;
    else super.set(nameOrFields, value);
  }

  override get(name: string, fallback?: unknown): never {
    if (this.draft) this.builder.addTrail(this.draft);
    return super.get(name, fallback);
  }

  override delete(name: string): void {
    super.delete(name);
    if (this.fieldsForGet && !this.isReadOnly) ((this.overrides ??= {}).deleted ??= new Set()).add(name);
  }

  override recordError(error: unknown): void {
    if (this.state.is('written')) return;
    this.state.onErrorRecorded();
    super.recordError(error);
  }

  /** For the error of a handler or interceptor that comes after the timeout, when Nest no longer listens. */
  recordLateError(error: unknown): void {
    if (error === this.state.timeoutError) return;
    const { errors } = (this.pendingLateResult ??= { errors: [] as unknown[] });
    if (!errors.includes(error)) errors.push(error);
  }

  /** Whether `error` only says that the signal has fired, or that the connection is gone. */
  isCausedByAbort(error: unknown): boolean {
    if (this.abortState.caused(error)) return true;
    return this.state.abortedBy !== undefined && errorChain(error).some(isBrokenStream);
  }

  /** Reuses the last snapshot of the request's secrets, unless a body or a route has come since. Those found stay known. */
  snapshotSecrets(): SecretsSnapshot {
    const { details, secretsSoFar: known } = this;
    const body = details.body;
    if (known && known.body === body && known.route === details.route) return known;
    const { redactor } = this.writer;
    return (this.secretsSoFar = new SecretsSnapshot(
      details,
      body,
      redactor,
      this.builder.secretPaths,
      known?.values,
    ));
  }

  override whenWritten(): Promise<void> | undefined {
    if (!this.details.rawResponse.writableEnded || this.state.abortedBy) return undefined;
    return new Promise((resolve) => (this.writtenListeners ??= []).push(resolve));
  }

  override isVisibleTo(writer: EventWriter): boolean {
    return this.writer === writer || (this.earlierWriters?.includes(writer) ?? false);
  }

  /** Of the applications that share a server, all that have accepted the request see its event, and one writes it. */
  willBeWrittenBy(writer: EventWriter): boolean {
    return this.writer === writer;
  }

  protected override moduleField(name: string): unknown {
    const { details, fieldsForGet, overrides } = this;
    if (name === 'path') return overrides?.path ?? details.path;
    if (name === 'method' || name === 'route') return details[name];
    if (overrides?.deleted?.has(name)) return undefined;
    return fieldsForGet && Object.hasOwn(fieldsForGet, name) ? fieldsForGet[name] : super.moduleField(name);
  }

  /** Joins the pending events of the application that `builder` belongs to, and leaves those of any other. */
  protected registerWith(builder: AccessEventBuilder): void {
    if (builder !== this.builder) {
      this.unregister();
      (this.earlierWriters ??= []).push(this.writer);
      this.builder = builder;
      this.writer = builder.writer;
    }
    this.writer.pendingEvents.add(this);
    builder.onRequestOpened();
  }

  /** Writes the access event, unless that has been done. */
  protected write(): void {
    if (!this.unregister()) return;
    const { builder, data, details } = this;
    this.state.onWritten(details.hasSwitchedProtocols ? 101 : details.rawResponse.statusCode);
    try {
      if (data.errors) for (const error of unexpectedErrors(this, data.errors)) this.notifyOnError(error);
      const draft = (this.draft = builder.draft(this, data, this.handler));
      this.fieldsForGet = draft.fields;
      if (builder.settings.beforeEmit && !this.isCancelled)
        this.runInCapturedContext(() => builder.runBeforeEmit(draft));
      builder.write(draft, this.overrides, this.isCancelled);
    } catch (error) {
      this.writer.warnOnce('Writing an access event', error);
    }
    this.writtenListeners?.forEach((resolve) => resolve());
    if (this.pendingLateResult) this.startLateResult();
    else this.isReadOnly = true;
  }

  /** From now on this object gathers a second event: what the handler sets goes into its `late_result`. */
  private startLateResult(): void {
    this.fieldsForGet = { ...Object.fromEntries(this.data.fields ?? []), ...this.fieldsForGet };
    this.data = new EventData();
  }

  protected writeLateResult(): void {
    const { pendingLateResult, handler, isCancelled } = this;
    if (!pendingLateResult) return;
    const { errors } = pendingLateResult;
    this.pendingLateResult = undefined;
    // An interceptor can fail when no late result was expected.
    if (this.isReadOnly) this.startLateResult();
    const failures = errors.filter((error) => !this.isCausedByAbort(error));
    for (const error of failures) if (isUnexpected(error)) this.notifyOnError(error);
    if (errors.length > 0) this.data.errors = errors;
    const outcome = {
      hasFailed: failures.length > 0,
      isCancelled,
      handler,
      address: this.draft?.address,
      givenPath: this.overrides?.path,
    };
    this.writer.runCatching('Writing a late result', () =>
      writeLateResultEvent(this.builder, this, this.data, outcome),
    );
    this.isReadOnly = true;
  }

  /** False if the event has already left the queue, and so is written. */
  private unregister(): boolean {
    const wasQueued = this.writer.pendingEvents.delete(this);
    if (wasQueued) this.builder.onRequestClosed();
    return wasQueued;
  }
}
