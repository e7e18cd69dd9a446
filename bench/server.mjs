// The application under test. Arguments: the platform, the logger, and its set-up as JSON. It answers its parent's
// questions over IPC.
import 'reflect-metadata';
import { Controller, Get, Logger, Module, Param, Req, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { LOGGERS } from './loggers.mjs';

const [platform, loggerName, setupJson] = process.argv.slice(2);
const setup = JSON.parse(setupJson);
const { imports = [], configure, ready, flush, set = () => undefined } = await LOGGERS[loggerName](setup);
const logger = new Logger('Orders');
const held = [];

/** Sets `request.user` to the token's payload, as Passport does. It checks no signature, which would only raise the baseline. */
const guard = {
  canActivate(context) {
    const request = context.switchToHttp().getRequest();
    request.user = JSON.parse(
      Buffer.from(request.headers.authorization.split('.')[1], 'base64url').toString(),
    );
    return true;
  },
};

class OrdersController {
  plain(id, request) {
    set(request, { order_id: id });
    return { id, status: 'paid' };
  }
  production(id, request) {
    logger.log(`Loading order ${id}`);
    set(request, { order_id: id, plan: 'pro', cart: { items: 3, total: 41.5, currency: 'EUR' } });
    return { id, status: 'paid' };
  }
  error(id, request) {
    set(request, { order_id: id });
    throw new Error('The ledger is out of balance');
  }
  hold() {
    return new Promise((resolve) => held.push(resolve));
  }
}
const { prototype } = OrdersController;
for (const name of ['plain', 'production', 'error', 'hold']) {
  Param('id')(prototype, name, 0);
  Req()(prototype, name, 1);
  Get(`${name}/:id`)(prototype, name, Object.getOwnPropertyDescriptor(prototype, name));
}
UseGuards(guard)(prototype, 'production', Object.getOwnPropertyDescriptor(prototype, 'production'));
Controller()(OrdersController);

class AppModule {}
Module({ imports, controllers: [OrdersController] })(AppModule);

const adapter =
  platform === 'fastify'
    ? new (await import('@nestjs/platform-fastify')).FastifyAdapter()
    : new (await import('@nestjs/platform-express')).ExpressAdapter();
const app = await NestFactory.create(AppModule, adapter, { logger: false });
configure?.(app);
if (setup.hasInterceptor) app.useGlobalInterceptors({ intercept: (_, next) => next.handle() });
await app.listen(0, '127.0.0.1');
await ready?.(app);
// A server waits for its turn far longer than a connection is usually kept.
app.getHttpServer().keepAliveTimeout = 0;

const ANSWERS = {
  cpu() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
  rss: () => process.memoryUsage.rss(),
  heap() {
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  },
  held: () => held.length,
  flush,
};
process.on('message', async (question) => process.send({ answer: await ANSWERS[question]() }));
process.on('disconnect', () => process.exit());
process.send({ port: app.getHttpServer().address().port });
