import type { CallSummary, Upstream } from '../events/jhalog-event.js';
import { now } from '../utils/clock.js';
import { toSeconds } from '../utils/time.js';

const MAX_WRITTEN_NAMES = 16;
const MAX_KEPT_NAMES = 256;
const OTHER_NAMES = '(other)';

/** What a `CallLog` needs to know of its event. */
export interface CallOwner {
  readonly abortState: { readonly isAborted: boolean };
  /** A request's. It knows of a timeout before the signal fires, and of a shutdown, which fires none. */
  readonly state?: { readonly stageAtTimeoutOrAbort: unknown };
}

interface Total {
  readonly name: string;
  count: number;
  milliseconds: number;
  errors: number;
}

/** One outgoing call. It holds all that it needs, because it often ends in another request's async context. */
export class Call {
  readonly startedAt = now();
  /** When the headers of an HTTP response came. */
  answeredAt: number | undefined = undefined;
  isOpen = true;
  private hasFailed = false;

  /** `logs` are that of the event which made the call, and then those of the events that await that one. */
  constructor(
    readonly name: string,
    readonly total: Total,
    private readonly logs: readonly CallLog[],
  ) {}

  markFailed(): void {
    if (!this.hasFailed) this.total.errors++;
    this.hasFailed = true;
  }

  /** Lets the events that may be thrown `error` name this call. */
  rememberFailure(error: object, upstream: Upstream): void {
    for (const log of this.logs) log.rememberFailure(error, upstream);
  }

  end(hasFailed = false): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    if (hasFailed) this.markFailed();
    this.total.milliseconds += now() - this.startedAt;
    for (const log of this.logs) log.onCallEnded(this);
  }
}

/** The calls of one event. It is made with the first of them. */
export class CallLog {
  /** Whether the application chose a name, which could then hold a secret. */
  hasGivenNames = false;
  private totals = new Map<string, Total>();
  /** For each open call, whether it began before any timeout or abort. */
  private readonly open = new Map<Call, boolean>();
  private endedAfterStop: Set<string> | undefined = undefined;
  /** Kept per event, since many requests can be thrown one object, such as the reason of a shared signal. */
  private failures: WeakMap<object, Upstream> | undefined = undefined;

  constructor(private readonly owner: CallOwner) {}

  private get isStopped(): boolean {
    return this.owner.abortState.isAborted || this.owner.state?.stageAtTimeoutOrAbort !== undefined;
  }

  /** `logs` starts with this one. `count` is 0 for time that belongs to other calls, such as the wait for a pool. */
  start(name: string, count: number, logs: readonly CallLog[]): Call {
    const total = this.totalFor(name);
    total.count += count;
    const call = new Call(name, total, logs);
    for (const log of logs) log.open.set(call, !log.isStopped);
    return call;
  }

  onCallEnded(call: Call): void {
    if (this.isStopped && this.open.get(call)) (this.endedAfterStop ??= new Set()).add(call.name);
    this.open.delete(call);
  }

  rememberFailure(error: object, upstream: Upstream): void {
    if (!(this.failures ??= new WeakMap()).has(error)) this.failures.set(error, upstream);
  }

  upstreamOf(error: unknown): Upstream | undefined {
    return this.failures?.get(error as object);
  }

  /** The names of the calls that were open at the timeout or abort, although its signal may have ended them since. */
  waitingFor(): string[] | undefined {
    if (!this.isStopped) return undefined;
    const names = new Set(this.endedAfterStop);
    for (const [call, beganBeforeStop] of this.open) if (beganBeforeStop) names.add(call.name);
    return names.size > 0 ? [...names].slice(0, MAX_WRITTEN_NAMES) : undefined;
  }

  /** Sums up the calls begun since it was last called. One that is still open counts with its time so far. */
  takeSummary(): CallSummary[] | undefined {
    const { totals, isStopped } = this;
    if (totals.size === 0) return undefined;
    this.totals = new Map();
    for (const { total, answeredAt, startedAt } of this.open.keys()) {
      // A response whose body nobody reads never ends, and nobody has waited for it since its headers.
      const until = (isStopped ? undefined : answeredAt) ?? now();
      if (totals.get(total.name) === total) total.milliseconds += until - startedAt;
    }
    return withinLimit([...totals.values()]).map(({ name, count, milliseconds, errors }) => {
      const summary: CallSummary = { name, count, time: toSeconds(milliseconds) };
      if (errors > 0) summary.errors = errors;
      return summary;
    });
  }

  private totalFor(name: string): Total {
    const { totals } = this;
    let total = totals.get(name);
    if (total) return total;
    if (totals.size >= MAX_KEPT_NAMES && name !== OTHER_NAMES) return this.totalFor(OTHER_NAMES);
    totals.set(name, (total = { name, count: 0, milliseconds: 0, errors: 0 }));
    return total;
  }
}

/** Of too many names, those that took the most time stay, and the rest become one entry. */
function withinLimit(totals: Total[]): Total[] {
  if (totals.length <= MAX_WRITTEN_NAMES) return totals;
  const slowest = totals
    .filter(({ name }) => name !== OTHER_NAMES)
    .toSorted((a, b) => b.milliseconds - a.milliseconds);
  const kept = new Set(slowest.slice(0, MAX_WRITTEN_NAMES - 1));
  const other: Total = { name: OTHER_NAMES, count: 0, milliseconds: 0, errors: 0 };
  for (const total of totals) {
    if (kept.has(total)) continue;
    other.count += total.count;
    other.milliseconds += total.milliseconds;
    other.errors += total.errors;
  }
  return [...totals.filter((total) => kept.has(total)), other];
}
