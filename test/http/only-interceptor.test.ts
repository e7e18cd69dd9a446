import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { Catch, Controller, Get, Next, Res, StreamableFile, UseFilters, UseGuards } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { concat, defer, EMPTY, finalize, from, NEVER, of, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boot, NEST_MAJOR, PLATFORMS, rawOf } from '../support/app.js';
import { head, latch, rawConnection, sleep } from '../support/client.js';

// The module's interceptor runs without Nest's chain when it is a route's only one. Nothing may depend on that.

const ROUTES = [
  ['alone', []],
  ["beside one of the application's", [{ intercept: (_, next) => next.handle() }]],
] as const;

describe.each(PLATFORMS.flatMap((platform) => ROUTES.map((route) => [platform, ...route] as const)))(
  'on %s, the global interceptor %s',
  (platform, _, interceptors) => {
    function start(handle: (response?) => unknown, requestTimeout = 30) {
      @Controller()
      class ShopController {
        @Get('value') value() {
          return handle();
        }
        @Get('raw') raw(@Res() response) {
          return handle(rawOf(response));
        }
      }
      return boot(platform, {
        controllers: [ShopController],
        options: { requestTimeout },
        configure: (app) => app.useGlobalInterceptors(...interceptors),
      });
    }
    const fail = () => new Error('out of stock');

    it.each([
      ['a value', () => 'a', 'a'],
      ['no value', () => undefined, ''],
      ['a promise', async () => 'a', 'a'],
      ['the last value of an Observable', () => of('a', 'b'), 'b'],
      ['a promise of an Observable', async () => from(sleep(5, 'a')), 'a'],
      ['a file', () => new StreamableFile(Buffer.from('a')), 'a'],
    ])('sends %s', async (_name, handle, text) => {
      const { call } = await start(handle);
      expect(await call('/value')).toMatchObject({ status: 200, text, event: { level: 'info' } });
    });

    it.each([
      ['a rejection', () => Promise.reject(fail()), 'Error'],
      ['an Observable that fails after a value', () => concat(of('a'), throwError(fail)), 'Error'],
      ['an empty Observable', () => EMPTY, 'EmptyError'],
    ])('answers %s with 500', async (_name, handle, type) => {
      const { call } = await start(handle);
      expect(await call('/value')).toMatchObject({
        status: 500,
        event: { level: 'critical', error_type: type, handler: 'ShopController.value' },
      });
    });

    it('logs an error that is thrown just after the response has ended', async () => {
      const { call } = await start((response) => {
        response.end('a');
        throw fail();
      });
      expect((await call('/raw')).event).toMatchObject({ status_code: 200, level: 'critical' });
    });

    it('is what gives the 504', async () => {
      const { app, call } = await start(() => new Promise(() => undefined), 0.05);
      const [interceptor] = app.get(ApplicationConfig).getGlobalInterceptors();
      const intercept = vi.spyOn(interceptor, 'intercept');
      expect((await call('/value')).event).toMatchObject({ status_code: 504, stage: 'handler' });
      expect(intercept.mock.calls.map(([context]: any) => context.getHandler().name)).toEqual(['value']);
    });

    it("unsubscribes from the handler's Observable at the timeout, which has no late result", async () => {
      const unsubscribed = latch();
      const { call, written } = await start(() => NEVER.pipe(finalize(unsubscribed.open)), 0.05);
      expect((await call('/value')).event).toMatchObject({ status_code: 504, stage: 'handler' });
      await unsubscribed;
      expect(await written('late_result')).toEqual([]);
    });

    it('does not subscribe to an Observable that comes after the 504', async () => {
      const [result, subscribe] = [latch<unknown>(), vi.spyOn(NEVER, 'subscribe')];
      const { call, backend } = await start(() => result, 0.05);
      const { event } = await call('/value');
      result.open(NEVER);
      expect(await backend.waitFor({ type: 'late_result' })).toMatchObject({ parent_id: event.id });
      expect(subscribe).not.toHaveBeenCalled();
      subscribe.mockRestore();
    });

    it.each([
      ['a file', (stream) => new StreamableFile(stream)],
      ...(NEST_MAJOR >= 12 ? [['a stream', (stream) => stream] as const] : []),
    ])('closes %s that comes after the 504', async (_name, wrap) => {
      const [result, stream] = [latch<unknown>(), new Readable({ read: () => undefined })];
      const { call, backend } = await start(() => result, 0.05);
      await call('/value');
      result.open(wrap(stream));
      await backend.waitFor({ type: 'late_result' });
      expect(stream.destroyed).toBe(true);
    });

    it.each(['before', 'after'])(
      'writes one event if the client leaves %s the handler returns an Observable',
      async (when) => {
        const [entered, result, end] = [latch(), latch<unknown>(), latch<string>()];
        const { port, backend, written } = await start(() => (entered.open(), result));
        const { socket } = await rawConnection(port, head('GET', '/value'));
        await entered;
        if (when === 'after') result.open(from(end));
        await sleep(20);
        socket.destroy();
        await sleep(20);
        result.open(from(end));
        // Nest 12 unsubscribes when the client has gone. Nest 11 waits for the end.
        if (NEST_MAJOR < 12) end.open('a');
        await backend.waitFor({ type: 'access' });
        expect(await written()).toMatchObject([{ status_code: 499, aborted_by: 'client', stage: 'handler' }]);
      },
    );
  },
);

it.each(PLATFORMS)(
  "on %s, a handler's Observable sees the async context that the handler entered",
  async (platform) => {
    const storage = new AsyncLocalStorage();
    @Controller()
    class TenantController {
      @Get() find() {
        storage.enterWith('tenant');
        return defer(() => of(storage.getStore()));
      }
    }
    const { send } = await boot(platform, { controllers: [TenantController] });
    expect((await send('/')).text).toBe('tenant');
    storage.disable();
  },
);

describe.each(ROUTES)(
  'after a route has passed the request on, with the global interceptor %s',
  (_, interceptors) => {
    function start(guard: () => unknown, handle: () => unknown, requestTimeout: number) {
      @Catch()
      class OwnFilter {
        catch(_error, host) {
          host.switchToHttp().getResponse().status(503).send('filtered');
        }
      }
      @Controller()
      class ShopController {
        @Get('item') first(@Next() next) {
          next();
        }
        @Get('item') @UseGuards({ canActivate: guard } as any) @UseFilters(OwnFilter) second() {
          return handle();
        }
      }
      return boot('express', {
        controllers: [ShopController],
        options: { requestTimeout },
        configure: (app) => app.useGlobalInterceptors(...interceptors),
      });
    }
    const never = () => new Promise(() => undefined);

    it("the next one's slow handler times out through its filters", async () => {
      const { call } = await start(() => true, never, 0.05);
      expect(await call('/item')).toMatchObject({
        text: 'filtered',
        event: { stage: 'handler', handler: 'ShopController.second' },
      });
    });

    it("the next one's slow guard gets the 504 at the deadline", async () => {
      const { call } = await start(never, never, 0.05);
      expect((await call('/item')).event).toMatchObject({ status_code: 504, stage: 'guard' });
    });

    it("a hang-up does not hide the next one's error", async () => {
      const [entered, allowed] = [latch(), latch<boolean>()];
      const { port, backend } = await start(
        () => (entered.open(), allowed),
        () => Promise.reject(new Error('out of stock')),
        30,
      );
      const { socket } = await rawConnection(port, head('GET', '/item'));
      await entered;
      socket.destroy();
      await sleep(30);
      allowed.open(true);
      expect(await backend.waitFor({ type: 'access' })).toMatchObject({
        aborted_by: 'client',
        error_detail: expect.stringContaining('out of stock'),
      });
    });
  },
);
