import { once } from 'node:events';
import { connect, constants } from 'node:http2';
import { get } from 'node:https';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Transport } from '@nestjs/microservices';
import { JhalogModule, LogEventService } from 'nestjs-jhalog';
import { memoryBackend } from 'nestjs-jhalog/testing';
import selfsigned from 'selfsigned';
import serverless from 'serverless-http';
import supertest from 'supertest';
import { describe, expect, it, onTestFinished } from 'vitest';
import { boot, PLATFORMS } from '../support/app.js';
import { latch, send, serve } from '../support/client.js';
import { bootHandler } from '../support/handler.js';

@Controller()
class OkController {
  constructor(private readonly log: LogEventService) {}
  @Get('ok') ok() {
    this.log.set({ seen: true });
    return 'ok';
  }
}

const OK = { type: 'access', path: '/ok', route: '/ok', status_code: 200, level: 'info', seen: true };
const controllers = [OkController];

describe.each(PLATFORMS)('running on %s', (platform) => {
  it('under supertest, without listen()', async () => {
    const { app, written } = await boot(platform, { controllers, listen: false });
    await app.getHttpAdapter().getInstance().ready?.();
    const { headers } = await supertest(app.getHttpServer()).get('/ok');
    expect(await written()).toMatchObject([{ ...OK, id: headers['x-request-id'] }]);
  });

  it("on a server of the application's own", async () => {
    const { app, written } = await boot(platform, { controllers, listen: false });
    const instance = app.getHttpAdapter().getInstance();
    await instance.ready?.();
    const { port } = await serve(instance.routing ?? instance);
    await send(port, '/ok');
    const malformed = await send(port, '/%zz');
    expect(await written()).toMatchObject([
      OK,
      { id: malformed.headers['x-request-id'], status_code: malformed.status },
    ]);
  });

  it('behind a serverless adapter, where flush() delivers the response just sent', async () => {
    const { app, log, backend } = await boot(platform, {
      controllers,
      listen: false,
      options: { ipAddressesAllowed: true },
    });
    const handler = serverless(app.getHttpAdapter().getInstance());
    const requestContext = { identity: { sourceIp: '203.0.113.7' } };
    const response: any = await handler({ httpMethod: 'GET', path: '/ok', headers: {}, requestContext }, {});
    expect(await log.flush()).toBe(true);
    expect(backend.events.slice(1)).toMatchObject([{ ...OK, id: response.headers['x-request-id'] }]);
    expect(backend.events[1]).not.toHaveProperty('aborted');
  });

  it('over HTTPS', async () => {
    const { private: key, cert } = await selfsigned.generate([{ name: 'commonName', value: 'localhost' }], {
      algorithm: 'sha256',
    });
    const { port, eventWithId } = await boot(platform, {
      controllers,
      appOptions: { httpsOptions: { key, cert } },
      adapterOptions: { https: { key, cert } },
    });
    const [response] = await once(
      get({ host: '127.0.0.1', port, path: '/ok', ca: cert, servername: 'localhost', agent: false }),
      'response',
    );
    const event = await eventWithId(response.resume().headers['x-request-id']);
    expect(event).toMatchObject(OK);
    expect(event).not.toHaveProperty('aborted');
  });

  it('beside a second application, sharing nothing', async () => {
    const first = await boot(platform, { controllers, options: { serverId: 'first' } });
    const second = await bootHandler(platform, () => first.log.set({ foreign: true }), {
      serverId: 'second',
    });
    await Promise.all([first.call('/ok'), second.call('/two')]);
    expect(await first.written()).toMatchObject([{ ...OK, server_id: 'first' }]);
    await first.close();
    expect((await second.call('/two')).event).not.toHaveProperty('foreign');
    expect(await second.written()).toMatchObject([{ server_id: 'second' }, { server_id: 'second' }]);
  });
});

describe('Fastify', () => {
  it('inject(), also where it is answered before any hook', async () => {
    const { app, written } = await boot('fastify', {
      controllers,
      listen: false,
      configure: (nest) => nest.enableCors(),
    });
    const responses = [
      await app.inject({ url: '/ok' }),
      await app.inject().get('/missing').end(),
      await app.inject({ url: '/%zz' }),
      await app.inject({
        method: 'OPTIONS',
        url: '/ok',
        headers: { origin: 'http://a.test', 'access-control-request-method': 'GET' },
      }),
      await new Promise((resolve) =>
        app
          .getHttpAdapter()
          .getInstance()
          .inject('/%zz', (_, response) => resolve(response)),
      ),
    ];
    expect(responses.map((response) => response.statusCode)).toEqual([200, 404, 400, 204, 400]);
    const events = await written();
    expect(events).toMatchObject(
      responses.map(({ headers, statusCode }) => ({ id: headers['x-request-id'], status_code: statusCode })),
    );
    expect(events[0]).toMatchObject(OK);
  });

  it('HTTP/2: answers, HEAD, a timeout and a cancelled stream', async () => {
    const reached = latch();
    const handle = async (log, { params }) => {
      if (params.name === 'ok') return 'ok';
      if (params.name === 'cancelled') reached.open();
      await once(log.signal, 'abort');
      log.set({ afterwards: true });
    };
    const options = {
      requestTimeout: ({ url }) => (url === '/slow' ? 0.1 : 50),
      ipAddressesAllowed: true,
      capture: { responseSize: true },
    };
    const { port, eventWithId, written } = await bootHandler('fastify', handle, options, {
      adapterOptions: { http2: true },
    });
    const session = connect(`http://127.0.0.1:${port}`);
    onTestFinished(() => session.destroy());
    const request = async (path, method = 'GET') => {
      const [headers] = await once(
        session.request({ ':path': path, ':method': method }).resume(),
        'response',
      );
      return eventWithId(headers['x-request-id']);
    };

    expect(await request('/ok')).toMatchObject({
      status_code: 200,
      level: 'info',
      client_ip: '127.0.0.1',
      response_size: 2,
    });
    expect(await request('/ok', 'HEAD')).toMatchObject({ status_code: 200, level: 'info' });
    expect(await request('/slow')).toMatchObject({ status_code: 504, level: 'critical' });
    const stream = session.request({ ':path': '/cancelled', 'x-request-id': 'gone' });
    await reached;
    stream.close(constants.NGHTTP2_CANCEL);
    expect(await eventWithId('gone')).toMatchObject({
      status_code: 499,
      aborted: true,
      afterwards: true,
      client_ip: '127.0.0.1',
    });
    expect(await written()).toHaveLength(4);
  });

  it('every address of localhost', async () => {
    const { app, written } = await boot('fastify', { listen: false });
    await app.listen(0, 'localhost');
    const addresses = app.getHttpAdapter().getInstance().addresses();
    for (const { address, port } of addresses)
      await fetch(`http://${address.includes(':') ? `[${address}]` : address}:${port}/%zz`);
    expect(await written()).toHaveLength(addresses.length);
  });
});

describe('without HTTP', () => {
  it.each([
    ['an application context', (module) => NestFactory.createApplicationContext(module, { logger: false })],
    [
      'a microservice',
      async (module) => {
        const options = { host: '127.0.0.1', port: 0 };
        const app = await NestFactory.createMicroservice(module, {
          transport: Transport.TCP,
          options,
          logger: false,
        });
        await app.listen();
        return app;
      },
    ],
  ])('%s has startup, tasks and shutdown', async (_, create) => {
    const backend = memoryBackend();
    @Module({ imports: [JhalogModule.forRoot({ backend })] })
    class AppModule {}
    const app = await create(AppModule);
    app.get(LogEventService).run('job', () => undefined);
    await app.close();
    expect(backend.events.map((event) => event.type)).toEqual(['startup', 'task', 'shutdown']);
  });
});
