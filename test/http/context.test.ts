import { once } from 'node:events';
import {
  Body,
  Catch,
  Controller,
  Get,
  Headers,
  Post,
  Query,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import multer from 'multer';
import { ClsModule, ClsService } from 'nestjs-cls';
import { LogEvent } from 'nestjs-jhalog';
import { describe, expect, it, onTestFinished } from 'vitest';
import { boot, PLATFORMS } from '../support/app.js';
import { head, rawConnection, sleep } from '../support/client.js';

const mark = <T>(name: string, result?: T) => (
  LogEvent.setToContext({ [name]: LogEvent.fromContext().id }),
  result as T
);

describe.each(PLATFORMS)('the context on %s', (platform) => {
  it('reaches middleware, guards, interceptors, pipes, handlers and filters', async () => {
    @Catch()
    class Filter {
      catch(_, host) {
        mark('filter', host.switchToHttp().getResponse()).status(400).send();
      }
    }
    @Controller()
    class StagesController {
      @Get()
      @UseGuards({ canActivate: () => mark('guard', true) })
      @UseInterceptors({ intercept: (_, next) => mark('interceptor', next).handle() })
      @UseFilters(Filter)
      async index(@Query('q', { transform: () => mark('pipe') }) _q) {
        await sleep(1);
        throw mark('handler', new Error('x'));
      }
    }
    const { call } = await boot(platform, {
      controllers: [StagesController],
      configure: (app) => app.use((_request, _response, next) => mark('middleware', next)()),
    });
    const { event } = await call('/');
    for (const stage of ['middleware', 'guard', 'interceptor', 'pipe', 'handler', 'filter'])
      expect(event[stage]).toBe(event.id);
  });

  it('is found again after middleware that goes on from a shared queue', async () => {
    const queue: (() => void)[] = [];
    const timer = setInterval(() => queue.splice(0).forEach((next) => next()), 10);
    onTestFinished(() => clearInterval(timer));
    @Controller()
    class QueuedController {
      @Get() @UseGuards({ canActivate: () => mark('guard', true) }) index() {}
    }
    const { call } = await boot(platform, {
      controllers: [QueuedController],
      configure: (app) => app.use((_request, _response, next) => void queue.push(next)),
    });
    for (const { event } of await Promise.all([call('/'), call('/'), call('/')]))
      expect(event.guard).toBe(event.id);
  });

  it('keeps 200 concurrent POSTs apart, on kept-alive sockets with late bodies', async () => {
    @Controller()
    class EchoController {
      @Post() async echo(@Body() { owner }) {
        await sleep(Math.random() * 10);
        LogEvent.setToContext({ owner });
      }
    }
    const { port, written } = await boot(platform, { controllers: [EchoController] });
    const useSocket = async (_, socketNumber: number) => {
      const { socket } = await rawConnection(port);
      for (const round of [1, 2]) {
        const id = `${socketNumber}-${round}`;
        const body = JSON.stringify({ owner: id });
        socket.write(
          head('POST', '/', {
            'x-request-id': id,
            'content-type': 'application/json',
            'content-length': body.length,
          }),
        );
        await sleep(20);
        socket.write(body);
        await once(socket, 'data');
      }
    };
    await Promise.all(Array.from({ length: 200 }, useSocket));
    const events = await written();
    expect(events).toHaveLength(400);
    expect(events.filter((event) => event.owner !== event.id)).toEqual([]);
  });

  const mounts = ['middleware', 'guard', 'interceptor'].flatMap((mount) => [
    [mount, 'imports'],
    [mount, 'importsBefore'],
  ]);
  it.each(mounts)(
    "works beside the application's ClsModule, mounted as %s, in %s",
    async (mount, position) => {
      @Controller()
      class TenantController {
        constructor(private readonly cls: ClsService) {}
        @Get() async index() {
          await sleep(5);
          return mark('handler', { tenant: this.cls.get('tenant'), keys: Object.keys(this.cls.get()) });
        }
      }
      const cls = ClsModule.forRoot({
        global: true,
        [mount]: { mount: true, setup: (service) => service.set('tenant', 'acme') },
      });
      const { call } = await boot(platform, { controllers: [TenantController], [position]: [cls] });
      for (const { event, json } of await Promise.all([call('/'), call('/')])) {
        expect(json).toEqual({ tenant: 'acme', keys: ['tenant'] });
        expect(event.handler).toBe(event.id);
      }
    },
  );
});

describe('slow multer uploads', () => {
  @Controller()
  class UploadController {
    @Post('interceptor') @UseInterceptors(FileInterceptor('file')) viaInterceptor(
      @Headers('x-request-id') owner,
    ) {
      LogEvent.setToContext({ owner });
    }
  }
  const part = '--b\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n';
  const pieces = [part, 'some', 'more', '\r\n--b--\r\n'];
  const upload = (port, path, id) =>
    rawConnection(
      port,
      head('POST', path, {
        'x-request-id': id,
        'content-type': 'multipart/form-data; boundary=b',
        'content-length': pieces.join('').length,
      }),
    );

  it.each(['/interceptor', '/middleware'])('keep their own event at %s', async (path) => {
    const answer = (request, response) =>
      response.end(LogEvent.setToContext({ owner: request.headers['x-request-id'] }));
    const { port, written } = await boot('express', {
      controllers: [UploadController],
      configure: (app) => app.use('/middleware', multer().single('file'), answer),
    });
    const sendSlowly = async (_, index: number) => {
      const { socket } = await upload(port, path, `upload-${index}`);
      for (const piece of pieces) socket.write(await sleep(10, piece));
      await once(socket, 'data');
    };
    await Promise.all(Array.from({ length: 20 }, sendSlowly));
    expect((await written()).map((event) => event.owner === event.id)).toEqual(Array(20).fill(true));
  });

  it('are a warning, not a fault, when the client gives up', async () => {
    const { port, eventWithId } = await boot('express', { controllers: [UploadController] });
    const { socket } = await upload(port, '/interceptor', 'gone');
    socket.write(`${part}some`);
    await sleep(100);
    socket.destroy();
    expect(await eventWithId('gone')).toMatchObject({ status_code: 499, aborted: true, level: 'warning' });
  });
});
