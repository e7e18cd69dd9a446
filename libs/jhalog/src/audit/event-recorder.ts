import { AsyncLocalStorage } from 'node:async_hooks';
import { Logger } from '@nestjs/common';
import { Alerts } from '../alerts/alerts.js';
import type { JhalogEvent } from '../events/jhalog-event.js';
import { replaceMethod } from '../platform/audit/replace-method.js';
import type { Runtime } from '../runtime.js';
import { ClientKeys } from '../security/client-keys.js';
import { createFingerprint } from '../security/fingerprint.js';
import { readString } from '../utils/safe-read.js';
import type { Markers } from './markers.js';
import type { Probe } from './probe.js';

/**
 * Takes the events that the audit causes before they reach a backend, an alert store, `onAlert` or `onError`.
 * Other events go their usual way. The wrappers stay, since work that a probe began may end after the audit.
 */
export class EventRecorder {
  /** The audit's events, as a backend would have got them. */
  readonly lines: string[] = [];
  /** The errors that the module handed to Nest's logger, if that is on, as their requests have no event. */
  readonly unwritten: string[] = [];
  private readonly context = new AsyncLocalStorage<{ probe: Probe | undefined }>();
  private readonly probeById = new Map<string | undefined, Probe>();

  constructor(
    runtime: Runtime,
    private readonly markers: Markers,
  ) {
    const { writer, settings } = runtime;
    replaceMethod(writer.delivery, 'add', (add) => (...args) => {
      if (!this.record(String(args[0]))) add.apply(writer.delivery, args);
    });
    // Batches run outside the probe's async context.
    replaceMethod(
      writer,
      'defer',
      (defer) => (write) => (this.isInProbe ? (write as () => void)() : defer.call(writer, write)),
    );
    replaceMethod(writer, 'reportUnwritten', (report) => (...args) => {
      if (new Logger().localInstance) this.unwritten.push(...markers.findIn(String(args[0])));
      report.apply(writer, args);
    });
    if (settings.onError) {
      replaceMethod(settings, 'onError', (onError) => (error, event) => {
        const isOurs = this.probeById.has(readString(event, 'id')) || this.isInProbe;
        return isOurs ? undefined : onError(error, event);
      });
    }
    if (settings.alerts && writer.countForAlerts) this.separateAlerts(runtime);
  }

  get isInProbe(): boolean {
    return this.context.getStore() !== undefined;
  }

  get currentProbe(): Probe | undefined {
    return this.context.getStore()?.probe;
  }

  /** Whatever `work` logs, now or later, is the audit's. */
  run(work: () => void, probe?: Probe): void {
    this.context.run({ probe }, work);
  }

  follow(eventId: string, probe: Probe): void {
    this.probeById.set(eventId, probe);
  }

  /** Pooled connections may keep a probe's async context for ever, so after the audit only ids and markers count. */
  stop(): void {
    this.context.disable();
  }

  private probeOf({ id, parent_id }: JhalogEvent): Probe | undefined {
    return this.probeById.get(id) ?? this.probeById.get(parent_id);
  }

  /** An access event goes by its id alone: a pool's callback can end another client's request in a probe's context. */
  private isOurs(event: JhalogEvent): boolean {
    return this.probeOf(event) !== undefined || (event.type !== 'access' && this.isInProbe);
  }

  private record(line: string): boolean {
    const event = JSON.parse(line) as JhalogEvent;
    if (!this.isOurs(event) && !this.markers.occurIn(line)) return false;
    const probe = this.probeOf(event);
    if (probe && event.id) this.follow(event.id, probe);
    probe?.events.push(event);
    this.lines.push(line);
    return true;
  }

  /** The audit's events meet the application's rules, with counters of their own and nobody to notify. */
  private separateAlerts({ writer, settings }: Runtime): void {
    const fingerprint = createFingerprint(settings.fingerprintSecret);
    const alerts = new Alerts(
      { rules: settings.alerts!.rules, store: undefined, onAlert: undefined },
      writer,
      fingerprint,
      new ClientKeys(fingerprint),
      settings.ipAddressesAllowed,
    );
    const theirs = writer.countForAlerts!;
    writer.countForAlerts = (event, ...rest) =>
      this.isOurs(event) ? alerts.observe(event, ...rest) : theirs(event, ...rest);
  }
}
