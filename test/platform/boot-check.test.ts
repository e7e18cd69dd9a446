import { IncomingMessage, OutgoingMessage } from 'node:http';
import { Socket } from 'node:net';
import { ApolloDriver } from '@nestjs/apollo';
import { BadRequestException, Controller, Get, Logger, Module, ParseIntPipe } from '@nestjs/common';
import {
  ApplicationConfig,
  BaseExceptionFilter,
  ExternalContextCreator,
  HttpAdapterHost,
  ModulesContainer,
  NestApplicationContext,
  NestFactory,
} from '@nestjs/core';
import { ExceptionHandler } from '@nestjs/core/errors/exception-handler.js';
import { BaseExceptionFilterContext } from '@nestjs/core/exceptions/base-exception-filter-context.js';
import { ContextCreator } from '@nestjs/core/helpers/context-creator.js';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import { RouterExecutionContext } from '@nestjs/core/router/router-execution-context.js';
import { Module as ModuleRef } from '@nestjs/core/injector/module.js';
import { AbstractGraphQLDriver, GraphQLModule } from '@nestjs/graphql';
import {
  ClientProxy,
  ClientProxyFactory,
  GrpcMethod,
  MessagePattern,
  Transport,
} from '@nestjs/microservices';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { JhalogLogger, JhalogModule } from 'nestjs-jhalog';
import { memoryBackend } from 'nestjs-jhalog/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boot, createAdapter, PLATFORMS, recordingLogger } from '../support/app.js';
import { latch, send, sleep } from '../support/client.js';
import { grpcEcho } from '../support/grpc.js';
import { bootHandler } from '../support/handler.js';

@Controller()
class ShopController {
  @Get('ok') ok() {
    return 'ok';
  }
  @Get('down') down() {
    throw Object.assign(new Error('down'), { code: 'ECONNREFUSED' });
  }
  @Get('slow') slow() {
    return new Promise(() => undefined);
  }
}

/** Changes a property, and returns what puts it back. */
function redefine(owner: object, name: PropertyKey, descriptor: PropertyDescriptor) {
  const original = Object.getOwnPropertyDescriptor(owner, name);
  Object.defineProperty(owner, name, { configurable: true, ...descriptor });
  return () => void (original ? Object.defineProperty(owner, name, original) : delete owner[name]);
}

const remove = (owner: object, name: string) => () =>
  redefine(owner, name, { value: undefined, writable: true });

/** As if Nest had renamed a private member, which its own code goes on using. */
const hideFromContextCreator = (name: string) => () => {
  const { fromContainer } = ExternalContextCreator;
  const hidden = (container) => Object.assign(fromContainer(container), { [name]: undefined });
  return redefine(ExternalContextCreator, 'fromContainer', { value: hidden });
};

function hideFastifySymbol(description: string) {
  return () => {
    const { getOwnPropertySymbols } = Object;
    const value = (object) =>
      getOwnPropertySymbols(object).filter((symbol) => symbol.description !== description);
    return redefine(Object, 'getOwnPropertySymbols', { value });
  };
}

function changeMetadataKey(key: string) {
  return () => {
    const { defineMetadata } = Reflect;
    const value = (name, ...rest) =>
      Reflect.apply(defineMetadata, Reflect, [name === key ? 'renamed' : name, ...rest]);
    return redefine(Reflect, 'defineMetadata', { value });
  };
}

/** As if Nest had given `@Next()` another number among the kinds of parameters. */
function renumberNext() {
  const { defineMetadata } = Reflect;
  const value = (name, given, ...rest) => {
    const metadata = name === '__routeArguments__' && '2:0' in given ? { '99:0': given['2:0'] } : given;
    return Reflect.apply(defineMetadata, Reflect, [name, metadata, ...rest]);
  };
  return redefine(Reflect, 'defineMetadata', { value });
}

/** As if the adapter were a plain property. */
function hideAdapterSetter() {
  const { getOwnPropertyDescriptor } = Object;
  const value = (object, name) =>
    object === HttpAdapterHost.prototype && name === 'httpAdapter'
      ? {}
      : getOwnPropertyDescriptor(object, name);
  return redefine(Object, 'getOwnPropertyDescriptor', { value });
}

/** A getter that gives what `read` returns to Nest's own code, and nothing to any other. */
const forNestOnly = (read: () => unknown) => () =>
  new Error().stack!.split('\n')[2].includes('@nestjs') ? read() : undefined;

/** As if Nest had renamed a method, which its own code goes on calling. */
function hideFromOthers(owner: object, name: string) {
  const method = owner[name];
  return redefine(owner, name, { get: forNestOnly(() => method) });
}

const replace = (owner: object, name: PropertyKey, value: unknown) => () => redefine(owner, name, { value });

/** As if Nest hid the messages of errors by some other means. */
function hideMessage(_error, _host, adapter) {
  adapter.reply({}, { message: 'Something went wrong' });
}

async function refuseInOtherWords() {
  throw new BadRequestException('Not a number');
}

const removeFile = (name: string) => () => {
  const file = `@nestjs/core/router/${name}.js`;
  vi.doMock(file, () => Promise.reject(new Error('gone')));
  return () => vi.doUnmock(file);
};

/** As if Nest had renamed a private member of the class that builds routes. */
const renameInRouter = (name: string) => () => {
  const file = '@nestjs/core/router/router-execution-context.js';
  class Renamed extends RouterExecutionContext {
    constructor(...args: any) {
      super(...(args as ConstructorParameters<typeof RouterExecutionContext>));
      delete this[name];
    }
  }
  vi.doMock(file, () => ({ RouterExecutionContext: Renamed }));
  return () => vi.doUnmock(file);
};

/** Each takes something away while the application is created, and returns what puts it back. */
const CHANGES: [warning: string, takeAway: () => () => void, platforms?: string[]][] = [
  ['RouterExecutionContext is', removeFile('router-execution-context')],
  ['RouterExecutionContext is', renameInRouter('interceptorsContextCreator')],
  ['RouterExecutionContext is', renameInRouter('interceptorsConsumer')],
  ['RouterExceptionFilters', removeFile('router-exception-filters')],
  ['createPipesFn', remove(RouterExecutionContext.prototype, 'createPipesFn')],
  ['ContextCreator', hideFromContextCreator('filtersContextCreator')],
  ['ContextCreator', hideFromContextCreator('guardsContextCreator')],
  ['ContextCreator', hideFromContextCreator('interceptorsContextCreator')],
  ['ContextCreator', () => hideFromOthers(ContextCreator.prototype, 'createContext')],
  ['InterceptorsConsumer', hideFromContextCreator('interceptorsConsumer')],
  ['InterceptorsConsumer', () => hideFromOthers(InterceptorsConsumer.prototype, 'intercept')],
  ['isHttpError', remove(BaseExceptionFilter.prototype, 'isHttpError')],
  ['getRpcTargetRegistry', remove(ModulesContainer.prototype, 'getRpcTargetRegistry')],
  ['setIoAdapter', remove(ApplicationConfig.prototype, 'setIoAdapter')],
  ['ClientProxy.send', remove(ClientProxy.prototype, 'send')],
  ['callInitHook', remove(NestApplicationContext.prototype, 'callInitHook')],
  ['distance', () => redefine(ModuleRef.prototype, 'distance', { get: () => 1, set: () => undefined })],
  ['httpAdapter', hideAdapterSetter],
  ['@Sse()', changeMetadataKey('__sse__')],
  ['@Res()', changeMetadataKey('__routeArguments__')],
  ['@Res()', changeMetadataKey('__responsePassthrough__')],
  ['@Next()', renumberNext],
  ['ContextCreator', changeMetadataKey('__exceptionFilters__')],
  ['ContextCreator', changeMetadataKey('__guards__')],
  ['ContextCreator', changeMetadataKey('__interceptors__')],
  ['ContextCreator', replace(BaseExceptionFilterContext.prototype, 'reflectCatchExceptions', () => [])],
  ['getHttpErrorMessage', replace(BaseExceptionFilter.prototype, 'handleUnknownError', hideMessage)],
  ['Parse… pipes', replace(ParseIntPipe.prototype, 'transform', refuseInOtherWords)],
  ['_header', () => redefine(OutgoingMessage.prototype, '_header', { set: () => undefined })],
  ['upgrade flag', () => redefine(IncomingMessage.prototype, 'upgrade', { set: () => undefined })],
  ['addGlobalInterceptor', remove(ApplicationConfig.prototype, 'addGlobalInterceptor')],
  ['process.stdout', replace(process, 'stdout', new Socket())],
  ['OpenTelemetry', replace(globalThis, Symbol.for('opentelemetry.js.api.2'), {})],
  ['signal-exit', replace(process, '__signal_exit_emitter__', {})],
  ['fastify.Request', hideFastifySymbol('fastify.Request'), ['fastify']],
  ['fastify.serverBindings', hideFastifySymbol('fastify.serverBindings'), ['fastify']],
];

describe.each(PLATFORMS)('on %s, an application runs on, with one warning', (platform) => {
  async function start(takeAway: () => () => void, configure = (_app) => undefined) {
    const backend = memoryBackend();
    const logger = recordingLogger();
    @Module({
      imports: [
        JhalogModule.forRoot({ backend, requestTimeout: ({ url }) => (url === '/slow' ? 0.05 : 50) }),
      ],
      controllers: [ShopController],
    })
    class AppModule {}
    const adapter = createAdapter(platform);
    const putBack = takeAway();
    const app = await NestFactory.create(AppModule, adapter, {
      logger,
      abortOnError: false,
      forceCloseConnections: true,
    }).finally(() => {
      // Nest itself needs most of these again to start.
      putBack();
    });
    onTestFinished(() => app.close());
    configure(app);
    const { port } = (await app.listen(0, '127.0.0.1')).address();

    const statuses: unknown[] = [];
    for (const path of ['/ok', '/down', '/slow']) {
      const { status, headers } = await send(port, path);
      statuses.push([status, (await backend.waitFor({ id: headers['x-request-id'] })).status_code]);
    }
    expect(statuses).toEqual([
      [200, 200],
      [503, 503],
      [504, 504],
    ]);
    return logger.at('warn');
  }

  it('and with none when nothing is missing', async () => {
    expect(await start(() => () => undefined)).toEqual([]);
  });

  it.each(CHANGES.filter(([, , platforms = PLATFORMS]) => platforms.includes(platform)))(
    'without %s',
    async (name, takeAway) => {
      const warnings = await start(takeAway);
      expect(warnings).toEqual([expect.stringContaining(name)]);
      expect(warnings[0]).toMatch(/is missing or has changed, so \w+/);
    },
  );

  it.runIf(platform === 'express')("without Express's layers", async () => {
    const hideLayers = (app) => void (app.getHttpAdapter().getInstance()._router = { stack: [] });
    expect(await start(() => () => undefined, hideLayers)).toEqual([expect.stringContaining('Layer')]);
  });

  it.runIf(platform === 'express')("without the route of Express's layers", async () => {
    const hideRoute = (app) => {
      app.use((_request, _response, next) => next());
      delete app.getHttpAdapter().getInstance().router.stack[0].route;
    };
    expect(await start(() => () => undefined, hideRoute)).toEqual([expect.stringContaining('Layer')]);
  });
});

describe('the metadata of a package is checked when the application uses that package', () => {
  const connectMicroservice = (app) => app.connectMicroservice({ transport: Transport.TCP });
  const useGateways = (app) => app.useWebSocketAdapter(new IoAdapter(app));

  it.each([
    ['@Cron()', 'SCHEDULER_TYPE', { options: { tasks: ['schedule'] } }],
    ['@OnEvent()', 'EVENT_LISTENER_METADATA', { options: { tasks: ['events'] } }],
    ['@Processor()', 'bullmq:processor_metadata', { options: { tasks: ['bullmq'] } }],
    ['@MessagePattern()', 'microservices:pattern', { configure: connectMicroservice }],
    ['@SubscribeMessage()', 'websockets:message_mapping', { configure: useGateways }],
  ])('%s', async (name, key, setup) => {
    const unchanged = await boot('express', setup);
    await vi.dynamicImportSettled();
    expect(unchanged.logger.at('warn')).toEqual([]);

    onTestFinished(changeMetadataKey(key)());
    expect((await boot('express')).logger.at('warn')).toEqual([]);
    const { logger, call } = await boot('express', { ...setup, controllers: [ShopController] });
    await vi.dynamicImportSettled();
    expect(logger.at('warn')).toEqual([expect.stringContaining(`${name} is missing or has changed, so`)]);
    expect((await call('/ok')).event.status_code).toBe(200);
  });
});

it("without ApplicationConfig.addGlobalFilter, Nest's own filter answers", async () => {
  onTestFinished(remove(ApplicationConfig.prototype, 'addGlobalFilter')());
  const { logger, call } = await boot('express', { controllers: [ShopController] });
  expect(logger.at('warn')).toEqual([expect.stringContaining('addGlobalFilter is missing or has changed')]);
  expect(await call('/down')).toMatchObject({ status: 500, event: { status_code: 500 } });
});

it.each([
  ['with', 503, () => () => undefined],
  ['without', 500, removeFile('router-exception-filters')],
])(
  '%s RouterExceptionFilters, the outage of a route that also takes messages gets %i',
  async (_, status, takeAway) => {
    @Controller()
    class StockController {
      @Get('stock') @MessagePattern('stock') stock() {
        return new ShopController().down();
      }
    }
    onTestFinished(takeAway());
    const { call } = await boot('express', { controllers: [StockController] });
    expect(await call('/stock')).toMatchObject({ status, event: { status_code: status } });
  },
);

it('without the name of the GraphQL driver class, as after minifying, there is one warning', async () => {
  onTestFinished(redefine(AbstractGraphQLDriver, 'name', { value: 'a' }));
  const graphql = { driver: ApolloDriver, playground: false, typeDefs: 'type Query { total: Int }' };
  const { logger, call } = await boot('express', { imports: [GraphQLModule.forRoot(graphql)] });
  expect(logger.at('warn')).toEqual([
    expect.stringContaining('AbstractGraphQLDriver is missing or has changed'),
  ]);
  expect((await call('/graphql', { json: { query: '{ total }' } })).event.status_code).toBe(200);
});

it.runIf('setOnDispatchHook' in ClientProxy.prototype)(
  "without onDispatchHook, there is one warning, and a gRPC client's own hook still runs",
  async () => {
    const grpc = await grpcEcho();
    @Controller()
    class EchoController {
      @GrpcMethod('Echo') say() {
        return {};
      }
    }
    @Module({ controllers: [EchoController] })
    class EchoModule {}
    const service = await NestFactory.createMicroservice(EchoModule, { ...grpc, logger: false });
    await service.listen();
    const client: any = ClientProxyFactory.create(grpc);
    onTestFinished(() => Promise.all([client.close(), service.close()]).then(() => undefined));

    // As if Nest kept the hook under another name: only its own code can read it.
    let kept;
    const renamed = {
      get: forNestOnly(() => kept),
      set: (hook) => void (kept = hook),
    };
    onTestFinished(redefine(ClientProxy.prototype, 'onDispatchHook', renamed));
    redefine(client, 'onDispatchHook', renamed);
    const { logger, call } = await bootHandler('express', () => client.getService('Echo').say({}), {
      propagate: { messages: true },
    });
    const ownHook = vi.fn();
    client.setOnDispatchHook(ownHook);

    expect((await call('/')).status).toBe(200);
    expect(ownHook).toHaveBeenCalledOnce();
    expect(logger.at('warn')).toEqual([expect.stringContaining('onDispatchHook is missing or has changed')]);
  },
);

it("without ApplicationConfig.addGlobalInterceptor, a late handler's error goes to Nest's logger once", async () => {
  onTestFinished(remove(ApplicationConfig.prototype, 'addGlobalInterceptor')());
  const failing = latch();
  const { call, logger } = await bootHandler(
    'express',
    () => failing.then(() => Promise.reject(new Error('Ledger is locked'))),
    { requestTimeout: 0.05 },
  );
  expect((await call('/')).status).toBe(504);
  failing.open();
  await sleep(20);
  expect(logger.at('error')).toEqual([expect.stringContaining('Ledger is locked')]);
});

it('without ApplicationConfig.getGlobalPrefix, a login route is known by its whole path', async () => {
  onTestFinished(hideFromOthers(ApplicationConfig.prototype, 'getGlobalPrefix'));
  const { logger, call } = await boot('express', {
    controllers: [ShopController],
    options: { auth: { loginRoutes: ['GET /api/ok'] } },
    configure: (app) => app.setGlobalPrefix('api'),
  });
  expect(logger.at('warn')).toEqual([expect.stringContaining('getGlobalPrefix is missing or has changed')]);
  expect((await call('/api/ok')).event.security_events).toMatchObject([{ event: 'authn_login_success' }]);
});

it.each(PLATFORMS)(
  'on %s, nothing is lost without InterceptorsConsumer.createContext, so there is no warning',
  async (platform) => {
    onTestFinished(hideFromOthers(InterceptorsConsumer.prototype, 'createContext'));
    const filter = {
      catch: (error, host) => host.switchToHttp().getResponse().status(503).send(`filtered ${error.status}`),
    };
    const { logger, call } = await boot(platform, {
      controllers: [ShopController],
      options: { requestTimeout: ({ url }) => (url === '/slow' ? 0.05 : 50) },
      configure: (app) => app.useGlobalFilters(filter),
    });
    expect(await call('/ok')).toMatchObject({ status: 200, text: 'ok' });
    expect(await call('/slow')).toMatchObject({ text: 'filtered 504', event: { stage: 'handler' } });
    expect(logger.at('warn')).toEqual([]);
  },
);

describe('with the logger for the boot', () => {
  async function eventsWith(exceptionLogger) {
    onTestFinished(redefine(ExceptionHandler, 'logger', { value: exceptionLogger }));
    const backend = memoryBackend();
    const app = await NestFactory.createApplicationContext(JhalogModule.forRoot({ backend }), {
      logger: JhalogLogger.forBootstrap(),
    });
    exceptionLogger?.error('Cannot create');
    await app.close();
    return backend.events.filter(({ type, level }) => type === 'log' && level !== 'info');
  }

  it.each(['renamedByMinifier', 'ExceptionHandler'])(
    'a failure under the context %s is critical',
    async (context) => {
      expect(await eventsWith(new Logger(context))).toMatchObject([
        { level: 'critical', message: 'Cannot create' },
      ]);
    },
  );

  it("there is one warning if Nest's ExceptionHandler has no logger", async () => {
    expect(await eventsWith(undefined)).toMatchObject([
      { level: 'warning', message: expect.stringContaining('ExceptionHandler is missing or has changed') },
    ]);
  });
});
