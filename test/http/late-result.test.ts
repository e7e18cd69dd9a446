import {
  BadGatewayException,
  Controller,
  Get,
  Inject,
  Next,
  NotFoundException,
  Query,
  Res,
} from '@nestjs/common';
import { LogEventService } from 'nestjs-jhalog';
import { catchError, delay, mergeMap, NEVER, of, takeUntil, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boot, PLATFORMS, rawOf } from '../support/app.js';
import { latch, sleep } from '../support/client.js';

describe.each(PLATFORMS)('after the 504 on %s', (platform) => {
  async function start(
    handle: (log: LogEventService, response?) => unknown,
    intercept = (_, next) => next.handle(),
    { pipeWait = 0, filters = [] as object[] } = {},
  ) {
    const pipe = { transform: (value) => (pipeWait ? sleep(pipeWait) : value) };
    @Controller()
    class ShopController {
      constructor(@Inject(LogEventService) private readonly log) {}
      @Get(['order', 'invite/:name']) order(@Query(pipe) _query) {
        return handle(this.log);
      }
      @Get('raw') raw(@Res() response) {
        return handle(this.log, rawOf(response));
      }
    }
    const onError = vi.fn();
    const app = await boot(platform, {
      controllers: [ShopController],
      options: { requestTimeout: 0.05, onError },
      configure: (nest) => nest.useGlobalInterceptors({ intercept }).useGlobalFilters(...filters),
    });
    return { ...app, errorsReported: () => onError.mock.calls.map(([error]) => error.message) };
  }
  const replacingErrors = (replace: (error) => unknown) =>
    catchError((error) => throwError(() => replace(error)));

  describe.each([
    ["the handler's Observable is dropped", 0, 0],
    ['the timeout comes in an interceptor', 100, 0],
    ['the timeout comes in a pipe', 0, 100],
  ])('when %s', (_name, wait, pipeWait) => {
    async function lateResultsWith(replace: (error) => unknown) {
      const replaced = latch();
      const { call, written } = await start(
        () => NEVER,
        (_, next) =>
          of(0).pipe(
            delay(wait),
            mergeMap(() => next.handle()),
            replacingErrors((error) => (replaced.open(), replace(error))),
          ),
        { pipeWait },
      );
      expect((await call('/order')).status).toBe(504);
      await replaced;
      return written('late_result');
    }

    it.each([
      ['an HttpException', () => new BadGatewayException()],
      ['an error that has it as its cause', (cause) => new Error('Order failed', { cause })],
    ])('an interceptor that turns the 504 into %s has not failed', async (_kind, replace) => {
      expect(await lateResultsWith(replace)).toEqual([]);
    });

    it('an interceptor whose rollback throws has failed', async () => {
      expect(await lateResultsWith(() => new RangeError('Rollback failed'))).toMatchObject([
        { level: 'critical', error_type: 'RangeError' },
      ]);
    });
  });

  /** The handler fails with `error` when its interceptor has stopped waiting and the late result is written. */
  async function failAfterLateResult(error: Error) {
    const [givenUp, failing] = [latch(), latch()];
    const app = await start(
      () => failing.then(() => Promise.reject(error)),
      (_, next) => next.handle().pipe(takeUntil(givenUp)),
    );
    await app.call('/order');
    givenUp.open();
    await app.backend.waitFor({ type: 'late_result' });
    failing.open();
    await sleep(20);
    return app;
  }

  it('the error of a handler that its interceptors no longer wait for is reported', async () => {
    const { written, logger, errorsReported } = await failAfterLateResult(new Error('Ledger is locked'));
    expect(logger.at('error')).toEqual([expect.stringContaining('Ledger is locked')]);
    expect(errorsReported()).toContain('Ledger is locked');
    expect(await written('late_result')).toHaveLength(1);
  });

  it('an HttpException of such a handler is no fault, and is not reported', async () => {
    const { logger } = await failAfterLateResult(new NotFoundException());
    expect(logger.at('error')).toEqual([]);
  });

  it("such a handler's error is in the late result, if the 504 is not out yet", async () => {
    const [givenUp, failing] = [latch(), latch()];
    const filter = {
      async catch(_error, host) {
        givenUp.open();
        await sleep(10);
        failing.open();
        await sleep(10);
        host.switchToHttp().getResponse().status(504).send();
      },
    };
    const { call, backend } = await start(
      () => failing.then(() => Promise.reject(new RangeError('Ledger is locked'))),
      (_, next) => next.handle().pipe(takeUntil(givenUp)),
      { filters: [filter] },
    );
    await call('/order');
    expect(await backend.waitFor({ type: 'late_result' })).toMatchObject({ error_type: 'RangeError' });
  });

  it("an interceptor's HttpException after the handler's own result is a failure", async () => {
    const result = latch();
    const { call, backend } = await start(
      () => result,
      (_, next) => next.handle().pipe(mergeMap(() => throwError(() => new BadGatewayException()))),
    );
    await call('/order');
    result.open();
    expect(await backend.waitFor({ type: 'late_result' })).toMatchObject({
      level: 'critical',
      error_type: 'BadGatewayException',
    });
  });

  it.each([
    ['a @Res() handler has returned without answering', undefined],
    ['a filter has not answered the error of an interceptor', () => throwError(() => new Error('No stock'))],
  ])('the module answers at the deadline if %s', async (_name, intercept) => {
    const filter = { catch: vi.fn() };
    const { call, written } = await start(() => undefined, intercept, { filters: [filter] });
    const { status, event } = await call('/raw');
    expect(status).toBe(504);
    // A filter that is given the 504 has two seconds to answer it.
    expect(event.execution_time).toBeLessThan(2);
    expect(filter.catch).toHaveBeenCalledTimes(intercept ? 1 : 0);
    expect(await written('late_result')).toEqual([]);
  });

  it("a @Res() handler's reply that comes before a slow filter's is the one that is logged", async () => {
    const filtering = latch();
    const { call } = await start(
      (_log, response) => filtering.then(() => void response.end('paid')),
      undefined,
      {
        filters: [{ catch: () => void filtering.open() }],
      },
    );
    expect(await call('/raw')).toMatchObject({
      status: 200,
      event: { status_code: 200, level: 'critical', error_type: 'RequestTimeoutError' },
    });
  });

  it('what the application has taken out of the path is masked in the late error too', async () => {
    const failing = latch();
    const { call, backend } = await start(async (log) => {
      log.set('path', '/invite/hidden');
      await failing;
      throw new Error('No invitation plum-otter-lamp');
    });
    await call('/invite/plum-otter-lamp');
    failing.open();
    const { error_detail } = await backend.waitFor({ type: 'late_result' });
    expect(error_detail).toContain('No invitation');
    expect(error_detail).not.toContain('plum-otter-lamp');
  });
});

it('a route that has passed the request on does not end the late result of the next', async () => {
  const [first, second] = [latch(), latch()];
  @Controller()
  class ShopController {
    constructor(@Inject(LogEventService) private readonly log) {}
    @Get('item') passOn(@Next() next) {
      next();
      return first;
    }
    @Get('item') async create() {
      await second;
      this.log.created('order-1');
    }
  }
  const { call, backend } = await boot('express', {
    controllers: [ShopController],
    options: { requestTimeout: 0.05 },
  });
  await call('/item');
  first.open();
  await sleep(20);
  second.open();
  expect(await backend.waitFor({ type: 'late_result' })).toMatchObject({ created: ['order-1'] });
});
