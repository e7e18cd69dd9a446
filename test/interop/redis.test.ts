import { Redis } from 'ioredis';
import { redisAlertStore } from 'nestjs-jhalog';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { startServer } from '../support/child.js';
import { sleep } from '../support/client.js';
import { startRedis } from '../support/redis.js';

const guess = (server) => server.send('/denied', { headers: { 'x-api-key': 'guess' } });
const times = (count: number, action) => Promise.all(Array.from({ length: count }, action));

function connect(port: number) {
  const client = new Redis(port, '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => client.disconnect());
  return client;
}

describe.each(['ioredis', 'redis'])('alerts in Redis through %s', (client) => {
  const replica = (port: number, platform: string) =>
    startServer({ platform, redis: { client, port }, options: { fingerprintSecret: 'shared' } });

  it('add up across two processes, and one alert is written', async () => {
    const { port } = await startRedis();
    const replicas = await Promise.all([replica(port, 'express'), replica(port, 'fastify')]);
    await Promise.all(replicas.map((server) => times(8, () => guess(server))));
    await Promise.all(replicas.map((server) => server.stop()));
    expect(replicas.flatMap((server) => server.events('alert'))).toMatchObject([
      { rule: 'brute_force', count: 11 },
    ]);
    expect(await connect(port).keys('*')).toEqual(
      Array(2).fill(expect.stringMatching(/^jhalog:v1:\{brute_force:[\da-f]{16}\}:(hits|alerted)$/)),
    );
  });

  it('go on locally while Redis is down, and return to it afterwards', async () => {
    const redis = await startRedis();
    const server = await replica(redis.port, 'express');
    await times(5, () => guess(server));
    redis.child.kill('SIGKILL');
    await redis.ended;
    expect((await times(6, () => guess(server))).map((response: any) => response.status)).toEqual(
      Array(6).fill(401),
    );
    await vi.waitUntil(() => server.events('alert').length === 1, { timeout: 10_000 });
    expect(server.stderr.match(/alert store is failing/g)).toHaveLength(1);

    await startRedis(redis.port);
    await sleep(6000);
    const inspector = connect(redis.port);
    await inspector.flushall();
    await vi.waitUntil(() => guess(server).then(() => inspector.dbsize()), {
      timeout: 20_000,
      interval: 500,
    });
  });
});

describe('the Redis store', () => {
  const HIT = { rule: 'r', key: 'k', member: undefined, threshold: 2, window: 0.5 };

  it('counts distinct members in a sliding window, and its keys expire', async () => {
    const client = connect((await startRedis()).port);
    const store = redisAlertStore(client, { prefix: 'app' });
    const verdicts = (...members: string[]) =>
      Promise.all(members.map((member) => store.hit({ ...HIT, member })));
    expect(await verdicts('a', 'a', 'b', 'c', 'd')).toEqual([undefined, undefined, undefined, 3, undefined]);
    await sleep(600);
    expect(await client.keys('*')).toEqual([]);
    expect(await verdicts('a', 'b', 'c')).toEqual([undefined, undefined, 3]);
  });

  it('reads counters in the stored format, version 1', async () => {
    const client = connect((await startRedis()).port);
    await client.zadd('jhalog:v1:{r:k}:hits', Date.now() - 90_000, 'old', Date.now() - 2000, 'a');
    await client.zadd('jhalog:v1:{r:quiet}:hits', Date.now(), 'a', Date.now(), 'b');
    await client.set('jhalog:v1:{r:quiet}:alerted', 1);
    const hit = (key: string) => redisAlertStore(client).hit({ ...HIT, key, window: 60 });
    expect([await hit('k'), await hit('k'), await hit('quiet')]).toEqual([undefined, 3, undefined]);
  });
});
