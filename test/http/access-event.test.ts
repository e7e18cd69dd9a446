import { hostname } from 'node:os';
import { Controller, Get, Injectable, Scope, UseGuards } from '@nestjs/common';
import { LogEvent, LogEventNotFoundError, LogEventService, SkipAccessLog } from 'nestjs-jhalog';
import { describe, expect, it } from 'vitest';
import { boot, captureNotices, PLATFORMS } from '../support/app.js';
import { latch, sleep } from '../support/client.js';
import { bootHandler, fail } from '../support/handler.js';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const ok = () => 'ok';

describe.each(PLATFORMS)('the access event on %s', (platform) => {
  it('has the core fields and nothing else', async () => {
    const { call } = await bootHandler(platform, () => sleep(30, 'ok'));
    const before = Date.now();
    const { event, headers } = await call('/caf%C3%A9?x=1', { headers: { 'user-agent': 'probe/1' } });
    expect(event).toEqual({
      type: 'access',
      level: 'info',
      date: expect.any(String),
      server_id: `${hostname()}-${process.pid}`,
      id: headers['x-request-id'],
      method: 'GET',
      path: '/caf%C3%A9',
      route: '/:name',
      status_code: 200,
      execution_time: Number(event.execution_time.toFixed(6)),
      client_user_agent: 'probe/1',
    });
    expect(event.id).toMatch(UUID);
    expect(event.execution_time).toBeGreaterThan(0.02);
    expect(Date.parse(event.date)).toBeGreaterThanOrEqual(before);
    expect(Date.parse(event.date)).toBeLessThanOrEqual(Date.now() - 20);
  });

  it('keeps a forwarded id only if it is 1 to 200 visible ASCII characters', async () => {
    const { call } = await bootHandler(platform, ok);
    const idFor = async (id) => (await call('/', { headers: { 'X-Request-ID': id } })).event.id;
    for (const id of ['a', 'Root=1-a;b,c"\\', 'x'.repeat(200)]) expect(await idFor(id)).toBe(id);
    for (const id of ['', 'a b', 'é', 'a\tb', 'x'.repeat(201)]) expect(await idFor(id)).toMatch(UUID);
    expect(await idFor(['first', 'second'])).toBe('first');
  });

  it('takes the id from generateId, under another header, without forwarding', async () => {
    const options = { forwardRequestId: false, requestIdHeader: 'X-Trace', generateId: () => 'mine' };
    const { send, eventWithId } = await bootHandler(platform, ok, options);
    const { headers } = await send('/', { headers: { 'x-trace': 'theirs' } });
    expect([headers['x-trace'], headers['x-request-id']]).toEqual(['mine', undefined]);
    expect((await eventWithId('mine')).status_code).toBe(200);
  });

  it.each([fail(new Error('no')), () => 'two\nlines'])(
    'falls back to a UUID when generateId fails',
    async (generateId) => {
      const notices = captureNotices();
      const { call } = await bootHandler(platform, ok, { generateId });
      expect([(await call('/')).event.id, (await call('/')).event.id]).toEqual([
        expect.stringMatching(UUID),
        expect.stringMatching(UUID),
      ]);
      expect(notices).toEqual([expect.stringContaining('generateId failed')]);
    },
  );

  it('sends its own id even if the application sets or removes the header', async () => {
    const middleware = (request, response) => {
      response.removeHeader('x-request-id');
      response
        .writeHead(
          200,
          request.url === '/list' ? ['X-Request-Id', 'other', 'a', 'b'] : { 'X-Request-ID': 'other', a: 'b' },
        )
        .end();
    };
    const { call } = await boot(platform, { configure: (app) => app.use(middleware) });
    for (const path of ['/list', '/object']) {
      expect((await call(path)).headers).toMatchObject({
        'x-request-id': expect.stringMatching(UUID),
        a: 'b',
      });
    }
  });

  it('writes nothing for an ignored path, where the id and the context still work', async () => {
    const { send, written } = await bootHandler(platform, (log) => log.id, {
      ignorePaths: ['/health', /^\/probe/g],
    });
    for (const path of ['/health', '/health?x=1', '/probe1', '/probe2']) {
      const { text, headers } = await send(path);
      expect(text).toBe(headers['x-request-id']);
    }
    await send('/health/');
    await send('/healthy');
    expect((await written()).map((event) => event.path)).toEqual(['/healthy']);
  });

  it('holds the address only where that is allowed, and never from a bare X-Forwarded-For', async () => {
    const init = { headers: { 'x-forwarded-for': '203.0.113.9' } };
    const handle = (log, request) =>
      request.url === '/set' ? log.set('client_ip', '::ffff:198.51.100.1') : 'ok';
    const forbidden = await bootHandler(platform, handle);
    expect((await forbidden.call('/set', init)).event).not.toHaveProperty('client_ip');
    const allowed = await bootHandler(platform, handle, { ipAddressesAllowed: true });
    expect((await allowed.call('/', init)).event.client_ip).toBe('127.0.0.1');
    expect((await allowed.call('/set', init)).event.client_ip).toBe('198.51.100.1');
  });

  it('adds defaultFields to every event, and lets a request override them', async () => {
    const { call, backend } = await bootHandler(platform, (log) => log.set({ zone: `${log.get('zone')}2` }), {
      defaultFields: { service: 'orders', zone: 'a' },
    });
    expect((await call('/')).event).toMatchObject({ service: 'orders', zone: 'a2' });
    expect(backend.events[0]).toMatchObject({ type: 'startup', service: 'orders', zone: 'a' });
  });

  it('leaves out what is below `level`', async () => {
    const { send, written } = await bootHandler(platform, ok, { level: 'WARN' });
    await send('/');
    await send('/no/such/route');
    expect(await written()).toMatchObject([{ status_code: 404, level: 'warning' }]);
  });

  it('sets, gets and deletes fields, and appends to created', async () => {
    const { call } = await bootHandler(platform, (log) => {
      log.set({ a: 1, gone: true, nothing: undefined, nil: null, zero: 0 });
      log.set('b', { deep: [1] });
      log.set('a', null);
      log.delete('gone');
      log.created('x');
      log.current!.created('y', 3);
      LogEvent.setToContext({ client_id: 42 });
      return [
        log.get('a'),
        log.get('gone', 'fallback'),
        LogEvent.getFromContext('zero', 9),
        LogEvent.fromContext().id,
      ];
    });
    const { event, json } = await call('/');
    expect(json).toEqual([1, 'fallback', 0, event.id]);
    expect(event).toMatchObject({
      a: 1,
      b: { deep: [1] },
      zero: 0,
      created: ['x', 'y', '3'],
      client_id: '42',
    });
    expect(['gone', 'nothing', 'nil'].filter((name) => name in event)).toEqual([]);
  });

  it('lets only set(name, value) replace the path or raise the level, and nothing lower it', async () => {
    const { call } = await bootHandler(platform, (log, { params }) => {
      if (params.name === 'object') return log.set({ path: '/forged', level: 'critical' });
      log.set('path', '/reset/:token');
      log.set('level', 'error');
      log.set('level', 'debug');
      log.set('status_code', 418);
    });
    expect((await call('/object')).event).toMatchObject({ path: '/object', level: 'info' });
    expect((await call('/pair')).event).toMatchObject({
      path: '/reset/:token',
      level: 'error',
      status_code: 200,
    });
  });

  it('does nothing outside a request, or after the event is written', async () => {
    const written = latch();
    const late = latch<unknown>();
    const { call, log } = await bootHandler(platform, (service) => {
      void written.then(() => late.open([service.set({ late: 1 }), service.get('late')][1]));
    });
    await call('/');
    written.open();
    expect(await late).toBeUndefined();

    log.set({ a: 1 });
    log.created('x');
    log.authFailure({ reason: 'x' });
    expect([log.id, log.current, log.get('a', 'none'), log.signal.aborted]).toEqual([
      undefined,
      undefined,
      'none',
      false,
    ]);
    expect(() => LogEvent.fromContext()).toThrow(LogEventNotFoundError);
  });

  it('writes nothing after cancel() or under @SkipAccessLog(), even when a guard refuses', async () => {
    @Controller('all')
    @SkipAccessLog()
    class SkippedController {
      @Get() index() {}
    }
    @Controller()
    class MixedController {
      @Get('refused') @SkipAccessLog() @UseGuards({ canActivate: () => false }) refused() {}
      @Get('cancelled') cancelled() {
        LogEvent.fromContext().cancel();
      }
      @Get('kept') kept() {}
    }
    const { send, written } = await boot(platform, { controllers: [SkippedController, MixedController] });
    for (const path of ['/all', '/refused', '/cancelled', '/kept']) await send(path);
    expect((await written()).map((event) => event.path)).toEqual(['/kept']);
  });

  it('works in request-scoped providers, and makes no other provider request-scoped', async () => {
    let singletons = 0;
    @Injectable()
    class Singleton {
      constructor(readonly log: LogEventService) {
        singletons++;
      }
    }
    @Controller({ scope: Scope.REQUEST })
    class ScopedController {
      constructor(singleton: Singleton) {
        singleton.log.set({ constructed_for: singleton.log.id });
      }
      @Get() index() {}
    }
    const { call } = await boot(platform, { controllers: [ScopedController], providers: [Singleton] });
    for (const { event } of await Promise.all([call('/'), call('/')]))
      expect(event.constructed_for).toBe(event.id);
    expect(singletons).toBe(1);
  });
});
