// Each entry sets up one logger as its README says, writing JSON or text to stdout.
// `set(request, fields)` is how a handler adds fields with it.
import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { Subscription, timeout } from 'rxjs';
import { OURS, REMOTE, VENDOR_FORMATS } from './workloads.mjs';

const rawOf = (request) => request.raw ?? request;

const DEFAULT_FIELDS = { service: 'orders', region: 'eu-west-1' };

async function nestjsPino(tuned, { isProduction }) {
  const { Logger, LoggerErrorInterceptor, LoggerModule, PinoLogger } = await import('nestjs-pino');
  const { default: pino } = await import('pino');
  const genReqId = (request, response) => {
    const id = request.headers['x-request-id'] ?? randomUUID();
    response.setHeader('x-request-id', id);
    return id;
  };
  const serializers = isProduction
    ? {
        req: ({ id, method, url, headers, remoteAddress }) => ({
          id,
          method,
          url,
          user_agent: headers['user-agent'],
          ip: remoteAddress,
        }),
        res: ({ statusCode, headers }) => ({ statusCode, size: headers['content-length'] }),
      }
    : {
        req: ({ id, method, url, headers }) => ({ id, method, url, user_agent: headers['user-agent'] }),
        res: ({ statusCode }) => ({ statusCode }),
      };
  const base = isProduction && { base: { pid: process.pid, hostname: hostname(), ...DEFAULT_FIELDS } };
  const destination = tuned && pino.destination({ sync: false, minLength: 4096 });
  let logger;
  return {
    imports: [
      LoggerModule.forRoot({
        pinoHttp: tuned ? [{ genReqId, serializers, ...base }, destination] : { genReqId },
        assignResponse: true,
      }),
    ],
    configure(app) {
      if (!isProduction) return;
      app.useLogger(app.get(Logger));
      app.useGlobalInterceptors(new LoggerErrorInterceptor());
    },
    ready: async (app) => (logger = await app.resolve(PinoLogger)),
    set: (_, fields) => logger.assign(fields),
  };
}

async function jhalog({ isProduction }, options) {
  const { JhalogLogger, JhalogModule, LogEventService } = await import('../dist/esm/index.js');
  const production = isProduction && {
    ipAddressesAllowed: true,
    alerts: true,
    defaultFields: DEFAULT_FIELDS,
    capture: { responseSize: true },
  };
  let log;
  return {
    imports: [JhalogModule.forRoot({ ...production, ...options })],
    configure: (app) => isProduction && app.useLogger(app.get(JhalogLogger)),
    ready: (app) => (log = app.get(LogEventService)),
    flush: () => log.flush(30),
    set: (_, fields) => log.set(fields),
  };
}

/** A context, and a global interceptor with an RxJS timeout, as an application would add them. It logs nothing. */
function floor() {
  const storage = new AsyncLocalStorage();
  const scheduler = { now: Date.now, schedule: () => new Subscription() };
  return {
    configure(app) {
      app.useGlobalInterceptors({
        intercept: (_, next) => next.handle().pipe(timeout({ first: 1, scheduler })),
      });
      const server = app.getHttpServer();
      const [listener] = server.listeners('request');
      server
        .removeAllListeners('request')
        .on('request', (request, response) => storage.run({}, listener, request, response));
    },
    set: (_, fields) => (storage.getStore().fields = fields),
  };
}

export const LOGGERS = {
  'no logger': () => ({}),
  floor,
  async morgan() {
    const { default: morgan } = await import('morgan');
    morgan.token('fields', (request) => JSON.stringify(request.fields));
    return {
      configure: (app) => app.use(morgan(`${morgan.combined} :response-time :fields`)),
      set: (request, fields) => (rawOf(request).fields = fields),
    };
  },
  [OURS]: jhalog,
  async [REMOTE](setup) {
    const { otlpBackend } = await import('../dist/esm/otlp.js');
    return jhalog(setup, { backend: otlpBackend({ url: setup.collector }) });
  },
  ...Object.fromEntries(
    VENDOR_FORMATS.map((format) => [`${OURS}, ${format}`, (setup) => jhalog(setup, { format })]),
  ),
  'nestjs-pino, tuned': (setup) => nestjsPino(true, setup),
  'nestjs-pino': (setup) => nestjsPino(false, setup),
  async evlog() {
    const { initLogger } = await import('evlog');
    const { EvlogModule, useLogger } = await import('evlog/nestjs');
    initLogger({ pretty: false });
    return { imports: [EvlogModule.forRoot()], set: (_, fields) => useLogger().set(fields) };
  },
  'healthy backend': () => jhalog({}, { backend: { name: 'healthy', write: async () => undefined } }),
  'hanging backend': () =>
    jhalog(
      {},
      { backend: { name: 'hanging', write: () => new Promise(() => undefined) }, shutdownTimeout: 0 },
    ),
};
