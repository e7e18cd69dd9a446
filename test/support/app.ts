import { readFileSync } from 'node:fs';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { JhalogModule, LogEventService } from 'nestjs-jhalog';
import { memoryBackend } from 'nestjs-jhalog/testing';
import { onTestFinished, vi } from 'vitest';
import { send } from './client.js';
import { checkEvents } from './schema.js';

export const PLATFORMS = ['express', 'fastify'];
export const NEST_MAJOR = parseInt(
  JSON.parse(readFileSync('node_modules/@nestjs/core/package.json', 'utf8')).version,
);

export const createAdapter = (platform: string, options?) =>
  platform === 'express'
    ? new ExpressAdapter()
    : new FastifyAdapter({ forceCloseConnections: true, ...options });

/** Node's response, given Express's or Fastify's. */
export const rawOf = (response) => response.raw ?? response;

/** A logger for Nest that keeps what it is given. */
export function recordingLogger() {
  const calls: any[] = [];
  const logger: any = {
    calls,
    at: (level) => calls.filter((call) => call.level === level).map((call) => call.message),
  };
  for (const level of ['verbose', 'debug', 'log', 'warn', 'error', 'fatal']) {
    logger[level] = (message, ...rest) => calls.push({ level, message, rest });
  }
  return logger;
}

/** What the module reports on stderr during this test. */
export function captureNotices() {
  const notices: string[] = [];
  const spy = vi.spyOn(console, 'error').mockImplementation((...args) => void notices.push(args.at(-1)));
  onTestFinished(() => spy.mockRestore());
  return notices;
}

/** Boots a real application that lives as long as the test. `options: false` leaves the module out. */
export async function boot(platform: string, setup: any = {}) {
  const {
    options = {},
    configure,
    listen = true,
    adapterOptions,
    appOptions,
    imports = [],
    importsBefore = [],
    ...metadata
  } = setup;
  const backend = memoryBackend();
  const logger = recordingLogger();
  const jhalog = options
    ? [JhalogModule.forRoot({ ...options, backend: [backend, options.backend ?? []].flat() })]
    : [];
  const module = await Test.createTestingModule({
    ...metadata,
    imports: [...importsBefore, ...jhalog, ...imports],
  })
    .setLogger(logger)
    .compile();
  const app: any = module.createNestApplication(createAdapter(platform, adapterOptions), {
    forceCloseConnections: true,
    ...appOptions,
  });
  let closing: Promise<void> | undefined;
  const close = () => (closing ??= app.close());
  onTestFinished(async () => {
    await close();
    checkEvents(backend.events);
  });

  await configure?.(app);
  await (listen ? app.listen(0, '127.0.0.1') : app.init());
  const port: number = app.getHttpServer().address()?.port;
  const log = options ? app.get(LogEventService) : undefined;
  const eventWithId = (id: string) => backend.waitFor({ type: 'access', id }, 10) as Promise<any>;

  return {
    app,
    port,
    backend,
    logger,
    log,
    close,
    eventWithId,
    send: (path: string, init?) => send(port, path, init),
    /** Sends a request, and returns the response together with its event. */
    async call(path: string, init?) {
      const response = await send(port, path, init);
      return Object.assign(response, { event: await eventWithId(response.headers['x-request-id']) });
    },
    /** The events of one type, once everything so far is written. */
    async written(type = 'access'): Promise<any[]> {
      await log.flush();
      return backend.events.filter((event) => event.type === type);
    },
  };
}
