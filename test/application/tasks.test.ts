import { Injectable, SetMetadata } from '@nestjs/common';
import { Cron, Interval, ScheduleModule } from '@nestjs/schedule';
import { LogEventService, LogTask } from 'nestjs-jhalog';
import { describe, expect, it } from 'vitest';
import { boot, PLATFORMS } from '../support/app.js';
import { latch, sleep } from '../support/client.js';
import { bootHandler, fail } from '../support/handler.js';

describe.each(PLATFORMS)('tasks on %s', (platform) => {
  it('work that fails after the response is tied to its request', async () => {
    const answered = latch();
    const { call, backend } = await bootHandler(platform, (log) => {
      log.bind({ tenant: 'acme' });
      log.background('mail', async () => {
        await answered;
        log.set({ attempt: 1 });
        log.run('render', () => undefined);
        throw new Error('smtp down');
      });
      log.background('sync', fail(new Error('at once')));
    });
    const { event, status } = await call('/');
    answered.open();
    const task = await backend.waitFor({ name: 'mail' });
    expect([status, event.level, event.attempt]).toEqual([200, 'info', undefined]);
    expect(task).toMatchObject({
      type: 'task',
      level: 'critical',
      parent_id: event.id,
      tenant: 'acme',
      attempt: 1,
      error_detail: expect.stringContaining('smtp down'),
    });
    expect(await backend.waitFor({ name: 'render' })).toMatchObject({
      level: 'info',
      parent_id: task.id,
      tenant: 'acme',
    });
    expect(await backend.waitFor({ name: 'sync' })).toMatchObject({ level: 'critical' });
  });

  it("the request's timeout reaches the signal of run(), but not that of background()", async () => {
    const signals: AbortSignal[] = [];
    const handle = (log) => {
      log.run('awaited', () => signals.push(log.signal));
      log.background('detached', () => signals.push(log.signal));
      return sleep(500);
    };
    await (await bootHandler(platform, handle, { requestTimeout: 0.1 })).call('/');
    expect(signals.map((signal) => signal.aborted)).toEqual([true, false]);
  });
});

describe('tasks', () => {
  it('run() returns or throws what its function does', async () => {
    const { log, written } = await boot('express', { listen: false });
    const error = new Error('no');
    expect(log.run('sync', () => 1)).toBe(1);
    expect(await log.run('async', () => sleep(20, 2))).toBe(2);
    expect(() => log.run('throws', fail(error))).toThrow(error);
    await expect(log.run('rejects', () => Promise.reject(error))).rejects.toBe(error);
    const tasks = await written('task');
    expect(tasks.map((task) => task.level)).toEqual(['info', 'info', 'critical', 'critical']);
    expect(tasks[1].execution_time).toBeGreaterThan(0.015);
  });

  it("shutdown waits for them before the application's own hooks, but not for ever", async () => {
    let isConnected = true;
    const providers = [{ provide: 'database', useValue: { onModuleDestroy: () => (isConnected = false) } }];
    const { log, close, backend } = await boot('express', {
      listen: false,
      providers,
      options: { shutdownTimeout: 1 },
    });
    log.background('short', () => sleep(100).then(() => log.set({ isConnected })));
    log.background('endless', () => new Promise(() => undefined));
    await close();
    expect(backend.events.slice(1)).toMatchObject([
      { name: 'short', isConnected: true },
      { name: 'endless', aborted: true },
      { type: 'shutdown' },
    ]);
  });

  @Injectable()
  class Jobs {
    constructor(private readonly log: LogEventService) {}

    @Cron('* * * * * *') @LogTask() everySecond() {
      this.log.set({ rows: 3 });
    }
    @LogTask('sweep') @Interval(50) @SetMetadata('kept', true) async often() {
      throw new Error('locked');
    }
    @LogTask() add(a: number, b: number) {
      return a + b;
    }
  }

  it('@LogTask() works with @nestjs/schedule, in either order', async () => {
    const { backend, app } = await boot('express', {
      listen: false,
      imports: [ScheduleModule.forRoot()],
      providers: [Jobs],
    });
    expect(await backend.waitFor({ name: 'Jobs.everySecond' }, 10)).toMatchObject({ level: 'info', rows: 3 });
    expect(await backend.waitFor({ name: 'sweep' })).toMatchObject({
      level: 'critical',
      error_type: 'Error',
    });
    expect(app.get(Jobs).add(1, 2)).toBe(3);
    expect([
      Reflect.getMetadata('kept', Jobs.prototype.often),
      Jobs.prototype.add.name,
      Jobs.prototype.add.length,
    ]).toEqual([true, 'add', 2]);
  });

  it('@LogTask() runs the method as it is without the module', async () => {
    const { app } = await boot('express', {
      listen: false,
      options: false,
      providers: [Jobs, { provide: LogEventService, useValue: {} }],
    });
    expect([app.get(Jobs).add(1, 2), new Jobs(undefined!).add(2, 2)]).toEqual([3, 4]);
  });
});
