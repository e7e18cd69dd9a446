import { randomUUID } from 'node:crypto';
import { errorFields } from '../errors/error-fields.js';
import type { JhalogEvent } from '../event/jhalog-event.js';
import type { Journal } from '../event/journal.js';
import { OpenEvent } from '../event/open-event.js';
import { activeTrace } from '../event/trace.js';
import { higherLevel, type JhalogLevel } from '../format/level.js';
import { toSeconds } from '../format/time.js';
import { addTrail } from '../security/trail-fields.js';
import { testifiedTrail } from '../security/trail.js';

/** The event of a piece of work that is not an HTTP request: a task or a message. */
export class WorkEvent extends OpenEvent {
  private readonly parentId: string | undefined;
  private aborted = false;

  constructor(
    journal: Journal,
    private readonly identity: { type: 'task'; name: string } | { type: 'rpc' | 'ws'; pattern: string },
    parent?: OpenEvent,
  ) {
    super(journal, randomUUID());
    this.parentId = parent?.id;
    this.trace = activeTrace() ?? parent?.trace;
    if (parent?.bound) this.bind(Object.fromEntries(parent.bound));
    journal.open.add(this);
  }

  /** Lets `parent`'s timeout or hang-up reach this event's `signal`. */
  followSignalOf(parent: OpenEvent): void {
    Object.defineProperty(this, 'signal', { get: () => parent.signal });
  }

  abandon(): void {
    this.aborted = true;
    this.abort(new DOMException('The application is shutting down', 'AbortError'));
    this.end('warning');
  }

  end(level: JhalogLevel): void {
    const { journal, testimony } = this;
    if (!journal.open.delete(this)) return;
    const fields: JhalogEvent = {
      ...journal.head(this.identity.type, higherLevel(level, this.level), this.time),
      id: this.id,
      ...this.identity,
      parent_id: this.parentId,
      execution_time: toSeconds(performance.now() - this.startedAt),
      aborted: this.aborted || undefined,
      trace_id: this.trace?.traceId,
      span_id: this.trace?.spanId,
      created: this.createdIds,
      ...errorFields(this),
    };
    const trail = testimony && testifiedTrail(testimony);
    if (trail) addTrail(fields, trail, this);
    this.ended = true;

    if (!this.cancelled) journal.write(fields, this.fields, this.time);
    else if (level === 'critical' && fields.error_detail) journal.reportUnwritten(fields.error_detail);
    journal.observer?.(fields, this.fields, { loginName: trail?.loginName });
  }
}
