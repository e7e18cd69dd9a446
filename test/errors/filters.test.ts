import {
  Catch,
  Controller,
  Get,
  Injectable,
  Module,
  Query,
  Res,
  Scope,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { describe, expect, it, vi } from 'vitest';
import { boot, PLATFORMS, rawOf } from '../support/app.js';
import { sleep } from '../support/client.js';
import { fail } from '../support/handler.js';

class DomainError extends Error {}

@Catch(DomainError)
class DomainFilter {
  catch(error, host) {
    host.switchToHttp().getResponse().status(Number(error.message)).send({ own: true });
  }
}

@Injectable({ scope: Scope.REQUEST })
@Catch(DomainError)
class ScopedFilter extends DomainFilter {}

const failInGuard = { canActivate: fail(new DomainError('422')) };

function domainController({ onClass = [], onMethod = [] }: any = {}) {
  @Controller()
  @UseFilters(...onClass)
  class DomainController {
    @Get('handler') @UseFilters(...onMethod) handler(@Query('status') status = '422') {
      throw new DomainError(status);
    }
    @Get('guard') @UseFilters(...onMethod) @UseGuards(failInGuard) guard() {}
    @Get('other') other() {
      throw Object.assign(new Error('down'), { code: 'ECONNREFUSED' });
    }
  }
  return DomainController;
}

const asProvider = (useClass = DomainFilter) => [{ provide: APP_FILTER, useClass }];

@Module({ providers: asProvider() })
class FeatureModule {}

const REGISTRATIONS = {
  'APP_FILTER in the root module': () => ({ providers: asProvider() }),
  'APP_FILTER in a module imported before': () => ({ importsBefore: [FeatureModule] }),
  'APP_FILTER in a module imported after': () => ({ imports: [FeatureModule] }),
  'a request-scoped APP_FILTER': () => ({ providers: asProvider(ScopedFilter) }),
  useGlobalFilters: () => ({ configure: (app) => app.useGlobalFilters(new DomainFilter()) }),
  '@UseFilters on the controller': () => ({ controllers: [domainController({ onClass: [DomainFilter] })] }),
  '@UseFilters on the handler': () => ({ controllers: [domainController({ onMethod: [DomainFilter] })] }),
};

describe.each(PLATFORMS)('filters on %s', (platform) => {
  it.each(Object.entries(REGISTRATIONS))(
    "the application's own wins as %s, and the event has the error",
    async (_, setup) => {
      const { call } = await boot(platform, { controllers: [domainController()], ...setup() });
      for (const path of ['/handler', '/guard']) {
        const { json, event } = await call(path);
        expect(json).toEqual({ own: true });
        expect(event).toMatchObject({ status_code: 422, level: 'warning', error_type: 'DomainError' });
      }
      expect((await call('/handler?status=500')).event).toMatchObject({
        status_code: 500,
        level: 'critical',
      });
      expect((await call('/other')).status).toBe(503);
    },
  );

  it('each stage has its own error and stack', async () => {
    const stage = (name: string) =>
      ({
        [name]: () => {
          throw new Error(`from ${name}`);
        },
      })[name];
    @Controller()
    class StagesController {
      @Get('guard') @UseGuards({ canActivate: stage('guard') }) guard() {}
      @Get('interceptor') @UseInterceptors({ intercept: stage('interceptor') }) interceptor() {}
      @Get('pipe') pipe(@Query('q', { transform: stage('pipe') }) _q) {}
      @Get('handler') handler() {
        stage('handler')();
      }
    }
    @Module({ controllers: [StagesController] })
    class StagesModule {
      configure(consumer) {
        consumer.apply(stage('middleware')).forRoutes('middleware');
      }
    }
    const { call } = await boot(platform, {
      imports: [StagesModule],
      configure: (app) => app.use('/use', (_a, _b, next) => next(new Error('from use'))),
    });
    for (const name of ['use', 'middleware', 'guard', 'interceptor', 'pipe', 'handler']) {
      expect((await call(`/${name}`)).event).toMatchObject({
        status_code: 500,
        level: 'critical',
        error_detail: expect.stringMatching(new RegExp(`^Error: from ${name}\\n +at .*filters.test`)),
      });
    }
  });

  @Controller()
  class ByHandController {
    @Get('partial') async partial(@Res() response) {
      rawOf(response).write('part');
      await sleep(20);
      throw new Error('in the middle');
    }
    @Get('whole') whole(@Res() response) {
      response.send('whole');
      throw new Error('right after');
    }
    @Get('later') async later(@Res() response) {
      response.send('whole');
      await sleep(50);
      throw new Error('long after');
    }
  }

  it('a @Res() handler that writes and then throws has 200 and the error', async () => {
    const { call, written } = await boot(platform, { controllers: [ByHandController] });
    expect((await call('/whole')).text).toBe('whole');
    expect((await call('/partial')).status).toBe(200);
    const events = await written();
    expect(events).toMatchObject([
      { status_code: 200, level: 'critical', error_detail: expect.stringContaining('right after') },
      { status_code: 200, level: 'critical', error_detail: expect.stringContaining('in the middle') },
    ]);
    expect(events[1]).not.toHaveProperty('aborted');
  });

  it("an error after the event is written goes to Nest's logger", async () => {
    const { call, logger } = await boot(platform, { controllers: [ByHandController] });
    expect((await call('/later')).event.level).toBe('info');
    await vi.waitFor(() => expect(logger.at('error')).toEqual([expect.stringContaining('long after')]));
  });
});
