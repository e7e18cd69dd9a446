import { randomUUID } from 'node:crypto';
import { now } from '../utils/clock.js';
import { hasMethod } from '../utils/safe-read.js';
import type { AlertHit, AlertStore } from './alert-store.js';

/** A client of `ioredis` or of `redis`, single or cluster. */
export interface RedisClient {
  eval(...args: never[]): unknown;
}

/** Options of {@link redisAlertStore}. */
export interface RedisAlertStoreOptions {
  /**
   * Starts every key. Give each application its own.
   * @default 'jhalog'
   */
  prefix?: string;
}

const READ_CLOCK = `
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)`;

const TELL_TIME = `${READ_CLOCK}
return {0, now}`;

// One script, so that of several replicas exactly one sees the rule trip. Times are Redis's, which they share.
// KEYS: the hits, the mark of an alert. ARGV: member, threshold, window, time of the hit, the replica's own count.
const COUNT_HIT = `${READ_CLOCK}
local time = math.max(math.min(now, tonumber(ARGV[4])), tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1]) or 0))
redis.call('ZADD', KEYS[1], time, ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - ARGV[3])
redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -ARGV[2] - 2)
redis.call('PEXPIRE', KEYS[1], ARGV[3])
local count = math.max(redis.call('ZCARD', KEYS[1]), tonumber(ARGV[5]))
if count > tonumber(ARGV[2]) and redis.call('SET', KEYS[2], 1, 'NX', 'PX', ARGV[3]) then return {count, now} end
return {0, now}`;

/** Sends each hit with the time at which it happened, since it may wait in the client while Redis stalls. */
class RedisAlertStore implements AlertStore {
  /** Redis's clock minus this process's monotonic one, in milliseconds. */
  private clockOffset: number | undefined;
  private firstReply: Promise<unknown> | undefined;

  constructor(
    private readonly client: RedisClient,
    private readonly prefix: string,
  ) {}

  async hit({ rule, key, member, threshold, window, localCount }: AlertHit): Promise<number | undefined> {
    const happenedAt = now();
    // The braces put both keys in one slot of a cluster.
    const base = `${this.prefix}:v1:{${rule}:${key}}`;
    const keys = [`${base}:hits`, `${base}:alerted`];
    if (this.clockOffset === undefined)
      await (this.firstReply ??= this.run(TELL_TIME, keys, []).finally(() => (this.firstReply = undefined)));

    const time = Math.round(happenedAt + this.clockOffset!);
    const values = [member ?? randomUUID(), threshold, Math.ceil(window * 1000), time, localCount ?? 0];
    return (await this.run(COUNT_HIT, keys, values.map(String))) || undefined;
  }

  /** Returns the script's count, and corrects the offset by the time that comes with it. */
  private async run(script: string, keys: string[], values: string[]): Promise<number> {
    const sentAt = now();
    const isIoredis = hasMethod(this.client, 'defineCommand');
    const args = isIoredis ? [keys.length, ...keys, ...values] : [{ keys, arguments: values }];
    const reply = await this.client.eval(...([script, ...args] as never[]));
    const [count = NaN, redisTime = NaN] = Array.isArray(reply)
      ? reply.map((item) => Number(String(item)))
      : [];
    if (!Number.isInteger(count) || !Number.isInteger(redisTime))
      throw new TypeError('the Redis client returned no number; one that takes callbacks is not supported');
    // Redis read its clock between the call and the reply. An earlier estimate that fits that span is kept.
    const least = redisTime - now();
    this.clockOffset = Math.min(Math.max(this.clockOffset ?? least, least), redisTime + 1 - sentAt);
    return count;
  }
}

/** Keeps alert counters in Redis, so that replicas count together. The client stays yours to connect and close. */
export function redisAlertStore(client: RedisClient, options: RedisAlertStoreOptions = {}): AlertStore {
  if (!hasMethod(client, 'eval')) {
    throw new Error(
      'nestjs-jhalog: redisAlertStore() takes a client of ioredis or redis, such as new Redis(url).',
    );
  }
  const store = new RedisAlertStore(client, options.prefix || 'jhalog');
  return { hit: (hit) => store.hit(hit) };
}
