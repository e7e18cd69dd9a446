import { Logger } from '@nestjs/common';
import { Delivery } from '../delivery/delivery.js';
import { Stderr } from '../delivery/stderr.js';
import { describeError } from '../errors/error-text.js';
import type { DeliverySettings } from '../options/delivery-settings.js';
import type { TracingSettings } from '../options/tracing-settings.js';
import { type RedactOptions, Redactor } from '../redaction/redactor.js';
import { printable } from '../serializer/json-text.js';
import { Serializer } from '../serializer/serializer.js';
import { stubLine } from '../serializer/stub-line.js';
import { createBootClock, now, within } from '../utils/clock.js';
import { hasMethod } from '../utils/safe-read.js';
import { IsoDates } from '../utils/time.js';
import { currentStore } from './context.js';
import { DeadlineQueue } from './deadline-queue.js';
import type { JhalogEvent } from './jhalog-event.js';
import { LevelFilter } from './level-filter.js';
import type { JhalogLevel } from './level.js';
import type { LogEvent } from './log-event.js';
import { dropOverriddenFields } from './reserved-fields.js';

const MAX_HELD_EVENTS = 1000;

export interface WriterSettings extends DeliverySettings, TracingSettings {
  readonly serverId: string;
  readonly defaultFields: CustomFields;
  readonly level: JhalogLevel;
  readonly contextLevels: ReadonlyMap<string, JhalogLevel> | undefined;
  readonly redact: RedactOptions | false;
  readonly onError: ((error: unknown, event: LogEvent) => unknown) | undefined;
}

export type CustomFields = ReadonlyMap<string, unknown> | undefined;

/** Who is behind an event, as far as alerts need to know. None of it is written. */
export interface Origin {
  readonly address?: string | undefined;
  readonly loginName?: string | undefined;
}

/** One application's log: it turns finished events into lines, and keeps the queue of pending ones. */
export class EventWriter {
  readonly clock = createBootClock();
  readonly pendingEvents = new DeadlineQueue(this.clock);
  readonly dates = new IsoDates();
  readonly levels: LevelFilter;
  readonly redactor: Redactor;
  readonly stderr: Stderr;
  readonly delivery: Delivery;
  /** Set if there are alert rules. It is given every request, message and task, also those that are not logged. */
  countForAlerts: ((event: JhalogEvent, custom: CustomFields, origin: Origin) => void) | undefined;
  /** Called once, before the first line is queued. */
  onFirstEvent: (() => void) | undefined;
  private readonly serializer: Serializer;
  private readonly runningHooks = new Set<Promise<unknown>>();
  private readonly warned = new Set<string>();
  /** The events of requests wait here, so that `startup` comes first. */
  private heldUntilStartup: Parameters<Delivery['add']>[] | undefined = [];

  constructor(readonly settings: WriterSettings) {
    this.redactor = new Redactor(settings.redact);
    this.serializer = new Serializer(this.redactor, settings.maxEventSize, settings.defaultFields);
    this.stderr = new Stderr(this.redactor);
    this.levels = new LevelFilter(settings.level, settings.contextLevels);
    this.delivery = new Delivery({
      ...settings,
      stderr: this.stderr,
      clock: this.clock,
      onWriteFailed: (error) => this.warnOnce('Writing an event', error),
      droppedLine: (backend, count, time) =>
        this.lineOf({ ...this.baseFields('events_dropped', 'error', time), backend, count }, undefined),
    });
  }

  /** The fields that every event starts with. */
  baseFields(type: JhalogEvent['type'], level: JhalogLevel, time: number): JhalogEvent {
    return { type, level, date: this.dates.of(time), server_id: this.settings.serverId };
  }

  /** `secrets` are values to mask wherever the event's text repeats them. */
  write(event: JhalogEvent, custom: CustomFields, time: number, secrets?: readonly string[]): void {
    const isSecurity = event.security === true;
    const context = event.type === 'log' ? (event['context'] as string | undefined) : undefined;
    if (!isSecurity && !this.levels.accepts(event.level, context)) return;
    this.onFirstEvent?.();
    const line = this.lineOf(event, custom, secrets);
    const isOfRequest = event.type === 'access' || event.type === 'late_result';
    if (!this.heldUntilStartup || !isOfRequest) this.delivery.add(line, event.level, time, isSecurity);
    else if (this.heldUntilStartup.push([line, event.level, time, isSecurity]) >= MAX_HELD_EVENTS)
      this.releaseHeldEvents();
  }

  /** Runs `write` with the next batch, or before any event that is written sooner. */
  defer(write: () => void): void {
    // Before `startup` nothing would run it if the process ended.
    if (this.heldUntilStartup) write();
    else this.delivery.defer(write);
  }

  /** Writes an event that takes no time, such as `startup`. */
  writeNow(
    type: JhalogEvent['type'],
    level: JhalogLevel,
    fields: Partial<JhalogEvent>,
    custom?: CustomFields,
    secrets?: readonly string[],
  ): void {
    const time = Date.now();
    this.write(Object.assign(this.baseFields(type, level, time), fields), custom, time, secrets);
  }

  /** Events that are waiting for their batch keep the level under which they came. */
  setMinLevel(level: JhalogLevel, context: string | undefined): void {
    this.delivery.runDeferred();
    this.levels.set(level, context);
  }

  releaseHeldEvents(): void {
    const held = this.heldUntilStartup;
    this.heldUntilStartup = undefined;
    for (const record of held ?? []) this.delivery.add(...record);
  }

  /** Any value as a string. Objects are redacted by key. */
  readonly text = (value: unknown): string => this.serializer.text(value);

  /** The stack of `error` and of its causes. */
  describe(error: unknown): string {
    return describeError(error, this.text);
  }

  /** Hands Nest's logger an error whose event is not written, so that it does not vanish. */
  reportUnwritten(detail: string, secrets?: readonly string[]): void {
    const text = this.redactor.text(detail, this.settings.maxEventSize, secrets);
    try {
      new Logger('Jhalog').error(printable(text));
    } catch {
      this.stderr.notice(text);
    }
  }

  /** Reports the first failure of one of the user's callbacks. It is likely to fail on every request. */
  warnOnce(what: string, error: unknown): void {
    if (this.warned.has(what)) return;
    this.warned.add(what);
    const event = currentStore() as { secrets(): readonly string[] | undefined } | undefined;
    this.stderr.notice(`${what} failed; this is reported once. ${this.describe(error)}`, event?.secrets());
  }

  /** Runs what may throw or reject, such as a callback of the user's, and reports that once. `flush` waits for its promise. */
  runCatching(name: string, hook: () => unknown): void {
    try {
      const result = hook();
      if (hasMethod(result, 'then'))
        this.includeInFlush(Promise.resolve(result).catch((error: unknown) => this.warnOnce(name, error)));
    } catch (error) {
      this.warnOnce(name, error);
    }
  }

  /** Makes `flush` wait for `work`, which may yet write an event and must not reject. */
  includeInFlush(work: Promise<unknown>): void {
    this.runningHooks.add(work);
    void work.then(() => this.runningHooks.delete(work));
  }

  async flush(timeout: number): Promise<boolean> {
    const deadline = now() + timeout;
    const finishing = this.pendingEvents.oldestFirst().flatMap((event) => event.whenWritten() ?? []);
    let inTime = finishing.length === 0 || (await within(timeout, Promise.all(finishing)));
    if (this.heldUntilStartup?.length) this.releaseHeldEvents();
    this.delivery.runDeferred();
    if (this.runningHooks.size > 0) inTime &&= await within(deadline - now(), Promise.all(this.runningHooks));
    return (await this.delivery.flush(deadline - now())) && inTime;
  }

  private lineOf(event: JhalogEvent, custom: CustomFields, secrets?: readonly string[]): string {
    dropOverriddenFields(event, custom);
    dropOverriddenFields(event, this.settings.defaultFields);
    try {
      return this.serializer.line(event, custom, secrets);
    } catch {
      return stubLine(event);
    }
  }
}
