import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import fastifyCompress from '@fastify/compress';
import {
  Body,
  Controller,
  Get,
  Module,
  Post,
  RequestMethod,
  VERSION_NEUTRAL,
  VersioningType,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ServeStaticModule } from '@nestjs/serve-static';
import compression from 'compression';
import { JhalogModule } from 'nestjs-jhalog';
import { memoryBackend } from 'nestjs-jhalog/testing';
import express from 'express';
import { describe, expect, it, onTestFinished } from 'vitest';
import { boot, createAdapter, PLATFORMS } from '../support/app.js';
import { temporaryFolder } from '../support/child.js';
import { send } from '../support/client.js';

@Controller()
class PlainController {
  @Get('x') x() {
    return 'x'.repeat(5000);
  }
  @Post('x') post(@Body() body) {
    return body;
  }
}

const summary = (events) => events.map(({ method, path, status_code }) => `${method} ${path} ${status_code}`);

describe.each(PLATFORMS)('every request has one event on %s', (platform) => {
  it('with a global prefix and URI versioning, and no warning at boot', async () => {
    @Controller({ path: 'health', version: VERSION_NEUTRAL })
    class HealthController {
      @Get() check() {}
    }
    const { call, written, logger } = await boot(platform, {
      controllers: [PlainController, HealthController],
      configure: (app) =>
        app
          .setGlobalPrefix('api', { exclude: ['health'] })
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' }),
    });
    for (const path of ['/api', '/api/v1/x', '/health', '/outside']) await call(path);
    expect((await written()).map(({ path, route, status_code }) => [path, route, status_code])).toEqual([
      ['/api', undefined, 404],
      ['/api/v1/x', '/api/v1/x', 200],
      ['/health', '/health', 200],
      ['/outside', undefined, 404],
    ]);
    expect(logger.at('warn')).toEqual([]);
  });

  it('when the body is malformed or too large', async () => {
    const { call, written } = await boot(platform, {
      controllers: [PlainController],
      adapterOptions: { bodyLimit: 100_000 },
    });
    await call('/x', { body: '{"a":' });
    await call('/x', { json: { a: 'a'.repeat(110_000) } });
    expect(await written()).toMatchObject([
      { status_code: 400, level: 'warning', error_detail: expect.stringMatching(/JSON/) },
      { status_code: 413, level: 'warning', error_detail: expect.stringMatching(/too large/) },
    ]);
  });

  it('for a preflight, a reply from middleware, HEAD and a malformed URL', async () => {
    const { call, written } = await boot(platform, {
      controllers: [PlainController],
      configure(app) {
        app.enableCors();
        app.use('/early', (_, response) => response.end());
      },
    });
    await call('/x', {
      method: 'OPTIONS',
      headers: { origin: 'http://a.test', 'access-control-request-method': 'POST' },
    });
    await call('/early/deep');
    await call('/x', { method: 'HEAD' });
    const malformed = await call('/%zz');
    expect(malformed.status).toBeGreaterThanOrEqual(400);
    expect(summary(await written())).toEqual([
      'OPTIONS /x 204',
      'GET /early/deep 200',
      'HEAD /x 200',
      `GET /%zz ${malformed.status}`,
    ]);
  });

  it('for a static file and its 304', async () => {
    const rootPath = temporaryFolder();
    writeFileSync(join(rootPath, 'a.txt'), 'static');
    const backend = memoryBackend();
    @Module({ imports: [ServeStaticModule.forRoot({ rootPath }), JhalogModule.forRoot({ backend })] })
    class AppModule {}
    const app = await NestFactory.create(AppModule, createAdapter(platform), { logger: false });
    onTestFinished(() => app.close());
    const { port } = (await app.listen(0, '127.0.0.1')).address();

    const file = await send(port, '/a.txt');
    const cached = await send(port, '/a.txt', { headers: { 'if-none-match': file.headers.etag } });
    await backend.waitFor({ id: cached.headers['x-request-id'] });
    expect(file.text).toBe('static');
    expect(summary(backend.events.slice(1))).toEqual(['GET /a.txt 200', 'GET /a.txt 304']);
    expect(backend.events.filter((event) => event.aborted)).toEqual([]);
  });

  it('with compression, counting the bytes as sent', async () => {
    const { call, written } = await boot(platform, {
      controllers: [PlainController],
      options: { capture: { responseSize: true } },
      configure: (app) => (platform === 'express' ? app.use(compression()) : app.register(fastifyCompress)),
    });
    const { bytes } = await call('/x', { headers: { 'accept-encoding': 'gzip' } });
    expect(gunzipSync(bytes)).toHaveLength(5000);
    expect(await written()).toMatchObject([{ status_code: 200, response_size: bytes.length }]);
  });

  it("when the application removes the response's listeners, or wraps its emit", async () => {
    const heard: string[] = [];
    const middleware = (_, response, next) => {
      const { emit } = response.removeAllListeners('close');
      for (const listener of response.listeners('finish'))
        if (!listener.name.includes('resOnFinish')) response.off('finish', listener);
      response.emit = (name, ...args) => (heard.push(name), emit.call(response, name, ...args));
      response.on('finish', () => heard.push('listener'));
      next();
    };
    const { call } = await boot(platform, {
      controllers: [PlainController],
      configure: (app) => app.use(middleware),
    });
    expect((await call('/x')).event).toMatchObject({ status_code: 200, route: '/x' });
    expect(heard.join()).toContain('finish,listener');
  });

  it("and module middleware's wildcard is not taken for a route", async () => {
    @Module({ controllers: [PlainController] })
    class GuardedModule {
      configure(consumer) {
        const middleware = (request, response, next) => (request.headers.stop ? response.end() : next());
        consumer.apply(middleware).forRoutes({ path: '{*all}', method: RequestMethod.ALL });
      }
    }
    const { call } = await boot(platform, { imports: [GuardedModule] });
    expect((await call('/x')).event.route).toBe('/x');
    expect((await call('/missing')).event).not.toHaveProperty('route');
    expect((await call('/missing', { headers: { stop: '1' } })).event).not.toHaveProperty('route');
  });
});

it("a route that passes a request on to Nest's 404 is not the event's, but still tells its secrets", async () => {
  const { call } = await boot('express', {
    configure(app) {
      app.use(express.Router().get('/reset/:token', (_request, _response, next) => next()));
      // As if Nest had reworded its 404.
      app.getHttpAdapter().getRequestMethod = () => 'find';
    },
  });
  const { event } = await call('/reset/k3Jd82hsQp');
  expect(event).toMatchObject({ status_code: 404, path: '/reset/[REDACTED]' });
  expect(event).not.toHaveProperty('route');
  expect(JSON.stringify(event)).not.toContain('k3Jd82hsQp');
});
