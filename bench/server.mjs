// The application under test. Arguments: the platform and the logger. It answers its parent's questions over IPC.
import 'reflect-metadata';
import { Controller, Get, Module, Param, Req } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { LOGGERS } from './loggers.mjs';

const [platform, loggerName] = process.argv.slice(2);
const { imports = [], configure, ready, set = () => undefined } = await LOGGERS[loggerName]();
const held = [];

class OrdersController {
  plain(id, request) {
    set(request, { order_id: id });
    return { id, status: 'paid' };
  }
  jwt(id, request) {
    request.user = { id: 'user-1' };
    return this.plain(id, request);
  }
  error(id, request) {
    set(request, { order_id: id });
    throw new Error('The ledger is out of balance');
  }
  fields(id, request) {
    const customer = { plan: 'pro', country: 'NL', currency: 'EUR', channel: 'web' };
    set(request, {
      order_id: id,
      ...customer,
      items: 3,
      total: 41.5,
      is_gift: false,
      coupon: 'WINTER',
      tags: ['a', 'b'],
    });
    return { id, status: 'paid' };
  }
  hold() {
    return new Promise((resolve) => held.push(resolve));
  }
}
const { prototype } = OrdersController;
for (const name of ['plain', 'jwt', 'error', 'fields', 'hold']) {
  Param('id')(prototype, name, 0);
  Req()(prototype, name, 1);
  Get(`${name}/:id`)(prototype, name, Object.getOwnPropertyDescriptor(prototype, name));
}
Controller()(OrdersController);

class AppModule {}
Module({ imports, controllers: [OrdersController] })(AppModule);

const adapter =
  platform === 'fastify'
    ? new (await import('@nestjs/platform-fastify')).FastifyAdapter()
    : new (await import('@nestjs/platform-express')).ExpressAdapter();
const app = await NestFactory.create(AppModule, adapter, { logger: false });
configure?.(app);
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
};
process.on('message', (question) => process.send({ answer: ANSWERS[question]() }));
process.on('disconnect', () => process.exit());
process.send({ port: app.getHttpServer().address().port });
