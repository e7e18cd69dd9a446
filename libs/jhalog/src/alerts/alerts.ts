import type { CustomFields, EventWriter, Origin } from '../events/event-writer.js';
import type { JhalogEvent } from '../events/jhalog-event.js';
import { BoundedCache, detached } from '../security/bounded-cache.js';
import type { ClientKeys } from '../security/client-keys.js';
import type { Fingerprint } from '../security/fingerprint.js';
import { type AlertRule, type AlertSubject, isBuiltIn } from './alert-rules.js';
import type { AlertHit, AlertStore } from './alert-store.js';
import { LazySubject, type SubjectKeys, withCustomFields } from './alert-subject.js';
import { MemoryAlertStore } from './memory-alert.store.js';
import { SharedCounter } from './shared-counter.js';

const MAX_KEY_LENGTH = 128;
const CACHED_KEYS = 4096;

/** An `alert` event. */
export interface JhalogAlert extends JhalogEvent {
  type: 'alert';
  /** The name of the rule that tripped. */
  rule: string;
  /** What was counted: a client, a user, a credential's fingerprint. */
  key: string;
  count: number;
  /** In seconds. */
  window: number;
}

export interface AlertSettings {
  readonly rules: readonly AlertRule[];
  readonly store: AlertStore | undefined;
  readonly onAlert: ((alert: JhalogAlert) => unknown) | undefined;
}

/** Runs the rules over events once their response is out. */
export class Alerts {
  /** It also counts beside a shared store, so that it is up to date when that one fails or loses its data. */
  private readonly local: MemoryAlertStore;
  private readonly shared: SharedCounter | undefined;
  private readonly keys: SubjectKeys;
  private readonly hasOwnRules: boolean;
  /** Recent keys in which the redactor found nothing. */
  private readonly harmlessKeys = new BoundedCache<string>(CACHED_KEYS);

  constructor(
    private readonly settings: AlertSettings,
    private readonly writer: EventWriter,
    fingerprint: Fingerprint,
    clients: ClientKeys,
    ipAddressesAllowed: boolean,
  ) {
    this.keys = {
      client: (address) =>
        ipAddressesAllowed ? clients.network(address) : clients.clientFingerprint(address),
      fingerprint,
    };
    this.local = new MemoryAlertStore(writer.clock);
    this.shared = settings.store && new SharedCounter(settings.store, writer.stderr, writer.clock);
    this.hasOwnRules = !settings.rules.every(isBuiltIn);
  }

  observe(event: JhalogEvent, custom: CustomFields, origin: Origin): void {
    // The built-in rules read only the trail.
    if (!this.hasOwnRules && !event.auth && !event.security_events) return;
    const subject = new LazySubject(
      this.hasOwnRules ? withCustomFields(event, custom) : event,
      origin,
      this.keys,
    );
    for (const rule of this.settings.rules) {
      try {
        const hit = this.hitOf(rule, subject);
        if (hit) this.count(hit, event.id);
      } catch (error) {
        this.writer.warnOnce(`The alert rule "${rule.name}"`, error);
      }
    }
  }

  private hitOf(rule: AlertRule, subject: AlertSubject): AlertHit | undefined {
    const given = rule.key(subject);
    const isFingerprint = given === subject.event.auth?.fingerprint;
    const key = isFingerprint ? given : this.storable(given);
    if (key === undefined) return undefined;
    const member = this.storable(rule.distinct?.(subject));
    if (rule.distinct && member === undefined) return undefined;
    return { rule: rule.name, key, member, threshold: rule.threshold, window: rule.window };
  }

  /** The store and `onAlert` run outside the request, whose context a connection or timer of theirs would keep. */
  private count(hit: AlertHit, eventId: string | undefined): void {
    const { writer, shared } = this;
    const localCount = this.local.hit(hit);
    if (!shared && !localCount) return;
    const raise = (count: number): void => this.raise(hit, count, eventId);
    writer.clock.run(() => {
      if (shared) writer.includeInFlush(shared.hit(localCount ? { ...hit, localCount } : hit, raise));
      else raise(localCount!);
    });
  }

  /** Keys come from clients. One that is long or looks like a secret is stored as its hash. */
  private storable(value: unknown): string | undefined {
    if (!value && value !== 0) return undefined;
    const text = typeof value === 'string' ? value : this.writer.text(value);
    const known = this.harmlessKeys.get(text);
    if (known !== undefined) return known;
    if (text.length > MAX_KEY_LENGTH || this.writer.redactor.text(text) !== text)
      return this.keys.fingerprint(text);
    const key = detached(text);
    this.harmlessKeys.set(key, key);
    return key;
  }

  private raise({ rule, key, window }: AlertHit, count: number, eventId: string | undefined): void {
    const { writer } = this;
    const time = Date.now();
    const head = writer.baseFields('alert', 'critical', time);
    const alert: JhalogAlert = { ...head, type: 'alert', rule, key, count, window, parent_id: eventId };
    writer.write(alert, undefined, time);
    const notify = async (): Promise<unknown> => this.settings.onAlert?.(alert);
    writer.includeInFlush(notify().catch((error: unknown) => writer.warnOnce('onAlert', error)));
  }
}
