import { BadGatewayException, Controller, Get, Inject } from '@nestjs/common';
import { LogEventService } from 'nestjs-jhalog';
import { catchError, delay, mergeMap, NEVER, of, takeUntil, throwError } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boot, PLATFORMS } from '../support/app.js';
import { latch, sleep } from '../support/client.js';

describe.each(PLATFORMS)('after the 504 on %s', (platform) => {
  async function start(handle: (log: LogEventService) => unknown, intercept = (_, next) => next.handle()) {
    @Controller()
    class ShopController {
      constructor(@Inject(LogEventService) private readonly log) {}
      @Get(['order', 'invite/:name']) order() {
        return handle(this.log);
      }
    }
    const onError = vi.fn();
    const app = await boot(platform, {
      controllers: [ShopController],
      options: { requestTimeout: 0.05, onError },
      configure: (nest) => nest.useGlobalInterceptors({ intercept }),
    });
    return { ...app, errorsReported: () => onError.mock.calls.map(([error]) => error.message) };
  }
  const replacingErrors = (replace: (error) => unknown) =>
    catchError((error) => throwError(() => replace(error)));

  describe.each([
    ["the handler's Observable is dropped", 0],
    ['the handler does not begin', 100],
  ])('when %s', (_name, wait) => {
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

  it('the error of a handler that its interceptors no longer wait for is reported', async () => {
    const [givenUp, failing] = [latch(), latch()];
    const { call, backend, written, logger, errorsReported } = await start(
      () => failing.then(() => Promise.reject(new Error('Ledger is locked'))),
      (_, next) => next.handle().pipe(takeUntil(givenUp)),
    );
    await call('/order');
    givenUp.open();
    await backend.waitFor({ type: 'late_result' });
    failing.open();
    await sleep(20);
    expect(logger.at('error')).toEqual([expect.stringContaining('Ledger is locked')]);
    expect(errorsReported()).toContain('Ledger is locked');
    expect(await written('late_result')).toHaveLength(1);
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
