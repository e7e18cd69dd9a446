import { uptime } from 'node:os';
import { Controller, Get, Global, Inject, Module } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { LogEventService } from 'nestjs-jhalog';
import { memoryBackend } from 'nestjs-jhalog/testing';
import { describe, expect, it } from 'vitest';
import { boot, captureNotices, PLATFORMS } from '../support/app.js';
import { head, latch, rawConnection, sleep } from '../support/client.js';
import { bootHandler } from '../support/handler.js';

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

describe.each(PLATFORMS)('the lifecycle on %s', (platform) => {
  it('starts backends before every hook, writes startup after them, and shutdown last', async () => {
    const steps: string[] = [];
    const hooked = (owner: string) => ({
      provide: owner,
      inject: [LogEventService],
      useFactory: (log) =>
        Object.fromEntries(HOOKS.map((hook) => [hook, () => log.run(hook, () => sleep(2))])),
    });
    @Global()
    @Module({ providers: [hooked('global')] })
    class GlobalModule {}
    @Module({ providers: [hooked('feature')] })
    class FeatureModule {}
    const backend = {
      name: 'steps',
      start: async ({ serverId, serverVersion }) =>
        void steps.push(await sleep(20, `start ${serverId} ${serverVersion}`)),
      write: (records) =>
        void steps.push(...records.map(({ line }) => JSON.parse(line)).map(({ name, type }) => name ?? type)),
      stop: () => void steps.push('stop'),
    };
    const { close } = await boot(platform, {
      importsBefore: [GlobalModule],
      imports: [FeatureModule],
      providers: [
        hooked('root'),
        { provide: 'first', useValue: { onModuleInit: () => expect(steps[0]).toBe('start web 1.4.0') } },
      ],
      options: { backend, serverId: 'web', serverVersion: '1.4.0' },
      listen: false,
    });
    await close();
    const thrice = (hooks: string[]) => hooks.flatMap((hook) => [hook, hook, hook]);
    expect(steps).toEqual([
      'start web 1.4.0',
      ...thrice(HOOKS.slice(0, 2)),
      'startup',
      ...thrice(HOOKS.slice(2)),
      'shutdown',
      'stop',
    ]);
  });

  it('writes the uptimes, unless told not to', async () => {
    const { close, backend } = await boot(platform);
    await close();
    const [startup, shutdown]: any[] = backend.events;
    expect(startup.os_uptime + process.uptime()).toBeCloseTo(uptime(), -1);
    expect(startup.server_uptime).toBeLessThan(shutdown.server_uptime);
    expect(shutdown.server_uptime).toBeLessThanOrEqual(process.uptime());

    const without = await boot(platform, { options: { calculateUptime: false } });
    await without.close();
    expect(without.backend.events.map((event) => Object.keys(event))).toEqual(
      Array(2).fill(['type', 'level', 'date', 'server_id']),
    );
  });

  it('gives a request that is still open at close its event', async () => {
    const reached = latch();
    const { port, close, backend } = await bootHandler(platform, () => new Promise(() => reached.open()));
    await rawConnection(port, head('GET', '/open'));
    await reached;
    await close();
    expect(backend.events).toMatchObject([
      { type: 'startup' },
      { path: '/open', aborted: true, status_code: 499 },
      { type: 'shutdown' },
    ]);
  });
});

it('writes startup before the event of a request that came earlier', async () => {
  const { backend, log } = await boot('express', {
    listen: false,
    async configure(app) {
      app.use((_, response) => response.end());
      const { port } = await new Promise<any>((resolve) => {
        const server = app.getHttpServer().listen(0, '127.0.0.1', () => resolve(server.address()));
      });
      await fetch(`http://127.0.0.1:${port}/early`);
    },
  });
  await log.flush();
  expect(backend.events.map((event) => event.type)).toEqual(['startup', 'access']);
});

it('keeps a late result behind its access event, when both come before startup', async () => {
  const result = latch();
  @Controller()
  class Warmer {
    constructor(@Inject(HttpAdapterHost) private readonly host) {}
    @Get('slow') slow() {
      return result;
    }
    async onApplicationBootstrap() {
      await this.host.httpAdapter.getInstance().inject('/slow');
      result.open();
      await sleep(20);
    }
  }
  const { backend, log } = await boot('fastify', {
    listen: false,
    controllers: [Warmer],
    options: { requestTimeout: 0.05 },
  });
  await log.flush();
  expect(backend.events.map((event) => event.type)).toEqual(['startup', 'access', 'late_result']);
});

it('flush() before startup delivers the events that were waiting for it', async () => {
  let typesAtFlush;
  const early = memoryBackend();
  class Warmer {
    constructor(
      @Inject(HttpAdapterHost) private readonly host,
      @Inject(LogEventService) private readonly log,
    ) {}
    async onApplicationBootstrap() {
      await this.host.httpAdapter.getInstance().inject('/early');
      await this.log.flush();
      typesAtFlush = early.events.map((event) => event.type);
    }
  }
  await boot('fastify', { listen: false, providers: [Warmer], options: { backend: early } });
  expect(typesAtFlush).toEqual(['access']);
});

it('adds no process listener with processHooks off, and leaves none after a failed boot', async () => {
  const count = () =>
    ['SIGTERM', 'SIGINT', 'exit', 'beforeExit', 'uncaughtExceptionMonitor'].map((name) =>
      process.listenerCount(name),
    );
  const before = count();
  await boot('express', { options: { processHooks: false } });
  const backend = { name: 'broken', start: () => Promise.reject(new Error('no access')), write() {} };
  await expect(boot('express', { options: { backend } })).rejects.toThrow('no access');
  expect(count()).toEqual(before);
});

it("reports a backend's failure to stop, and closes all the same", async () => {
  const notices = captureNotices();
  const { close } = await boot('express', {
    options: { backend: { name: 'stubborn', write() {}, stop: () => Promise.reject(new Error('busy')) } },
  });
  await close();
  expect(notices).toEqual([expect.stringContaining('"stubborn" failed to stop: busy')]);
});
