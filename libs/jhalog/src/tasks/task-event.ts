import { errorFields } from '../errors/error-fields.js';
import { isUnexpected } from '../errors/error-status.js';
import { addTraceCallsAndTrail } from '../events/common-fields.js';
import { newId } from '../events/event-id.js';
import type { EventWriter } from '../events/event-writer.js';
import type { AbortedBy, JhalogEvent, JobRecord } from '../events/jhalog-event.js';
import { higherLevel, type JhalogLevel } from '../events/level.js';
import { PendingEvent } from '../events/pending-event.js';
import { activeTrace } from '../platform/libraries/open-telemetry.js';
import { handlerName, type HandlerRef } from '../platform/nest/metadata.js';
import type { TrailReader } from '../security/trail.js';
import { now } from '../utils/clock.js';
import { toSeconds } from '../utils/time.js';

/** What all the events of one request, message or outermost task share. */
type Root = Pick<PendingEvent, 'snapshotSecrets' | 'reportedErrors'>;

export type TaskIdentity =
  { type: 'task'; name: string; job?: JobRecord | undefined } | { type: 'rpc' | 'ws'; pattern: string };

/** The event of a piece of work that is no HTTP request. */
export class TaskEvent extends PendingEvent {
  /** Whether it is a job's event, or began within one. */
  readonly isInJob: boolean;
  private readonly parentId: string | undefined;
  private readonly firstId: string;
  private readonly root: Root | undefined;
  private abortedBy: AbortedBy | undefined = undefined;
  protected handler: HandlerRef | undefined = undefined;

  constructor(
    writer: EventWriter,
    private readonly trailReader: TrailReader,
    private readonly identity: TaskIdentity,
    parent?: PendingEvent,
    receivedId?: string,
  ) {
    super(newId(), writer);
    this.parentId = receivedId ?? parent?.id;
    this.firstId = parent && this.parentId === parent.id ? parent.chainId : (receivedId ?? this.id);
    this.isInJob =
      (identity.type === 'task' && identity.job !== undefined) ||
      (parent instanceof TaskEvent && parent.isInJob);
    // Not the parent itself, which would keep every earlier link of a chain of tasks in memory.
    this.root = parent instanceof TaskEvent ? (parent.root ?? parent) : parent;
    this.traceContext = activeTrace() ?? parent?.trace;
    if (parent?.inheritedFields) this.bind(Object.fromEntries(parent.inheritedFields));
    writer.pendingEvents.add(this);
  }

  get type(): TaskIdentity['type'] {
    return this.identity.type;
  }

  override get chainId(): string {
    return this.firstId;
  }

  /** The timeout or hang-up of `parent` reaches this event's `signal`, and names this event's open calls. */
  onAwaitedBy(parent: PendingEvent): void {
    this.awaitedBy = parent;
    if (!parent.isWritten || parent.abortState.isAborted) this.abortState.follow(parent.abortState);
  }

  snapshotSecrets(): { readonly values: readonly string[] } | undefined {
    return this.root?.snapshotSecrets();
  }

  override reportedErrors(): Set<unknown> {
    return this.root?.reportedErrors() ?? super.reportedErrors();
  }

  abandon(): void {
    this.abort('shutdown', new DOMException('The application is shutting down', 'AbortError'));
  }

  /** The work has thrown. With a caller to take the error, `onError` gets only one that is unexpected. */
  fail(error: unknown, hasCaller: boolean): void {
    if (this.isReadOnly && !hasCaller)
      this.writer.reportUnwritten(this.writer.describe(error), this.secrets());
    this.recordError(error);
    if (!this.abortState.caused(error) && (!hasCaller || isUnexpected(error))) this.notifyOnError(error);
    this.end('critical');
  }

  end(level: JhalogLevel): void {
    const { writer, data } = this;
    if (!writer.pendingEvents.delete(this)) return;
    this.abortState.stopFollowing();
    this.awaitedBy = undefined;
    try {
      this.write(higherLevel(level, data.level), level === 'critical');
    } catch (error) {
      writer.warnOnce(`Writing a ${this.type} event`, error);
    }
    this.isReadOnly = true;
  }

  protected abort(by: AbortedBy, reason: Error): void {
    if (this.isReadOnly) return;
    this.abortedBy = by;
    this.runAsCurrent(() => this.abortState.abort(reason));
    this.end('warning');
  }

  private write(level: JhalogLevel, hasFailed: boolean): void {
    const { writer, data, abortedBy, handler } = this;
    const fields: JhalogEvent = {
      ...writer.baseFields(this.type, level, this.time),
      id: this.id,
      ...this.identity,
      parent_id: this.parentId,
      root_id: this.firstId === (this.parentId ?? this.id) ? undefined : this.firstId,
      execution_time: toSeconds(now() - this.startedAt),
      aborted: abortedBy && true,
      aborted_by: abortedBy,
      created: data.createdIds,
      ...errorFields(data, writer),
      handler: handler && (data.errors || abortedBy) && handlerName(handler),
    };
    const trail = addTraceCallsAndTrail(fields, this, data, writer.redactor, this.trailReader);

    const secrets = data.errors || data.reportedAuth || data.fields ? this.secrets() : undefined;
    if (!this.isCancelled) writer.write(fields, data.fields, this.time, secrets);
    else if (hasFailed && fields.error_detail) writer.reportUnwritten(fields.error_detail, secrets);
    writer.countForAlerts?.(fields, data.fields, { loginName: trail?.loginName });
  }
}
