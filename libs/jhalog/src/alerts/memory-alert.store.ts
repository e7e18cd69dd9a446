import { type Clock, realClock } from '../utils/clock.js';
import type { AlertHit, AlertStore } from './alert-store.js';

const MAX_HITS_PER_RULE = 100_000;

/** The hits of one key, and its place in a list ordered by last use. */
interface Counter {
  readonly key: string;
  /** Oldest first. One more than the threshold is all that needs to be known. */
  readonly hits: { readonly member: string | undefined; time: number }[];
  /** The key has raised an alert, and raises no other before this time. */
  quietUntil: number;
  older: Counter | undefined;
  newer: Counter | undefined;
}

/** The counters of one rule. They are forgotten when they expire, or, least recently used first, when there are too many hits. */
class RuleCounters {
  private readonly counters = new Map<string, Counter>();
  private oldest: Counter | undefined;
  private newest: Counter | undefined;
  private hitCount = 0;

  hit({ key, member, threshold, window }: AlertHit, time: number): number | undefined {
    const counter = this.use(key);
    const { hits } = counter;
    const windowStart = time - window * 1000;
    const before = hits.length;
    const repeated = member === undefined ? -1 : hits.findLastIndex((hit) => hit.member === member);
    if (repeated !== -1) hits.splice(repeated, 1);
    hits.push({ member, time });
    while (hits.length > threshold + 1 || (hits.length > 1 && hits[0]!.time <= windowStart)) hits.shift();
    this.hitCount += hits.length - before;
    this.evict(windowStart);

    if (hits.length <= threshold || time < counter.quietUntil) return undefined;
    counter.quietUntil = time + window * 1000;
    return hits.length;
  }

  /** The key's counter, which becomes the newest. */
  private use(key: string): Counter {
    let counter = this.counters.get(key);
    if (counter) {
      this.unlink(counter);
    } else {
      counter = { key, hits: [], quietUntil: -Infinity, older: undefined, newer: undefined };
      this.counters.set(key, counter);
    }
    counter.older = this.newest;
    counter.newer = undefined;
    if (this.newest) this.newest.newer = counter;
    this.oldest ??= counter;
    return (this.newest = counter);
  }

  private unlink({ older, newer }: Counter): void {
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
  }

  private evict(windowStart: number): void {
    for (let counter = this.oldest!; counter !== this.newest; counter = this.oldest!) {
      if (this.hitCount <= MAX_HITS_PER_RULE && counter.hits.at(-1)!.time > windowStart) return;
      this.unlink(counter);
      this.counters.delete(counter.key);
      this.hitCount -= counter.hits.length;
    }
  }
}

/** Counts within one process. */
export class MemoryAlertStore implements AlertStore {
  private readonly rules = new Map<string, RuleCounters>();

  constructor(private readonly clock: Pick<Clock, 'now'> = realClock) {}

  hit(hit: AlertHit): number | undefined {
    let counters = this.rules.get(hit.rule);
    if (!counters) this.rules.set(hit.rule, (counters = new RuleCounters()));
    return counters.hit(hit, this.clock.now());
  }
}
