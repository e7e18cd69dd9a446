import { Agent } from 'node:http';
import { Metadata } from '@grpc/grpc-js';
import { Controller, Logger } from '@nestjs/common';
import {
  ClientProxyFactory,
  EventPattern,
  GrpcMethod,
  KafkaContext,
  MessagePattern,
  MqttContext,
  NatsContext,
  RmqContext,
  Server,
  Transport,
} from '@nestjs/microservices';
import { create as createAxios } from 'axios';
import { JhalogLogger, LogEventService } from 'nestjs-jhalog';
import { lastValueFrom } from 'rxjs';
import { Agent as Dispatcher, request as undiciRequest } from 'undici';
import { describe, expect, it, onTestFinished } from 'vitest';
import { boot, NEST_MAJOR, PLATFORMS } from '../support/app.js';
import { freePort } from '../support/client.js';
import { grpcEcho } from '../support/grpc.js';
import { bootHandler } from '../support/handler.js';
import { CAN_SET_HTTP_HEADERS, CLIENTS, repeat, startUpstream, viaFetch, viaHttp } from './upstream.js';

const toLoopback = (_name, { all }, done) =>
  all ? done(null, [{ address: '127.0.0.1', family: 4 }]) : done(null, '127.0.0.1', 4);

describe.each(CLIENTS.filter(([name]) => name === 'fetch' || CAN_SET_HTTP_HEADERS))('%s', (_, request) => {
  it.each(PLATFORMS)('sends each request its own id, to listed hosts only, on %s', async (platform) => {
    const [listed, other] = await repeat(2, startUpstream);
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const { send } = await bootHandler(
      platform,
      async (log) => {
        const replies = await Promise.all([
          request(listed.url, { agent }),
          log.run('task', () => request(listed.url, { agent })),
          request(listed.url, { agent, headers: { 'X-Trace': 'mine' } }),
          request(other.url, { agent }),
        ]);
        return [log.id, ...replies.map((headers) => headers['x-trace'])];
      },
      { requestIdHeader: 'X-Trace', propagate: { hosts: listed.host }, calls: platform === 'express' },
    );
    for (const { json, headers } of await repeat(10, () => send('/'))) {
      const id = headers['x-trace'];
      expect(json).toEqual([id, id, id, 'mine', null]);
    }
  });
});

it('sends nothing by default, and nothing after a redirect to a host that is not listed', async () => {
  const [listed, other] = await repeat(2, startUpstream);
  const handle = () => viaFetch(`${listed.url}/redirect?to=${other.url}`);
  await (await bootHandler('express', handle)).call('/');
  const { event } = await (
    await bootHandler('express', handle, { propagate: { hosts: [listed.host] } })
  ).call('/');
  const idsAt = ({ seen }) => seen.map(({ headers }) => headers['x-request-id']);
  expect(idsAt(listed)).toEqual([undefined, event.id]);
  expect(idsAt(other)).toEqual([undefined, undefined]);
});

it('matches a name, a suffix or a RegExp', async () => {
  const { port } = await startUpstream();
  const dispatcher = new Dispatcher({ connect: { lookup: toLoopback } });
  onTestFinished(() => dispatcher.destroy());
  const matching = ['billing.test', 'a.svc.test', 'a.b.svc.test', 'shard-1.test', 'shard-2.test'];
  const others = ['svc.test', 'notsvc.test', 'a.svc.test.other.test', 'my-billing.test', 'shard-x.test'];
  const { call } = await bootHandler(
    'express',
    async () => {
      const reached: string[] = [];
      for (const name of [...matching, ...others]) {
        const headers: any = await (
          await undiciRequest(`http://${name}:${port}`, { dispatcher })
        ).body.json();
        if (headers['x-request-id']) reached.push(name);
      }
      return reached;
    },
    { propagate: { hosts: ['Billing.test', '*.svc.test', /^shard-\d\.test$/g] } },
  );
  expect((await call('/')).json).toEqual(matching);
});

it('a Host header that names a listed host does not get the id sent elsewhere', async () => {
  const { url } = await startUpstream();
  const { call } = await bootHandler('express', () => viaHttp(url, { headers: { host: 'billing.test' } }), {
    propagate: { hosts: ['billing.test'] },
  });
  expect((await call('/')).json).toEqual({ host: 'billing.test', connection: expect.any(String) });
});

it('where Node cannot add the header, boot says so once, and an interceptor of axios can', async () => {
  const { url } = await startUpstream();
  const client = createAxios({ baseURL: url });
  const app = await bootHandler('express', async () => (await client.get('/')).data, {
    propagate: { hosts: ['127.0.0.1'] },
  });
  client.interceptors.request.use((config) => {
    config.headers.set(app.log.headers(), false);
    return config;
  });
  const { json, event } = await app.call('/');
  expect(json['x-request-id']).toBe(event.id);
  const warning = expect.stringContaining('log.headers()');
  expect(app.logger.at('warn')).toEqual(CAN_SET_HTTP_HEADERS ? [] : [warning]);
});

it('the first id of a chain travels, and finds every event of it', async () => {
  const app = await bootHandler('express', (log) =>
    log.run('child', () => log.run('grandchild', () => (new Logger('Deep').log('here'), log.headers()))),
  );
  app.app.useLogger(app.app.get(JhalogLogger));
  const { json, event } = await app.call('/');
  const [grandchild, child] = await app.written('task');
  expect(json).toEqual({ 'x-request-id': event.id });
  expect([child.parent_id, child.root_id]).toEqual([event.id, undefined]);
  expect([grandchild.parent_id, grandchild.root_id]).toEqual([child.id, event.id]);
  expect(await app.written('log')).toMatchObject([{ parent_id: grandchild.id, root_id: event.id }]);
  expect(app.log.headers()).toEqual({});
});

it('parentId joins a chain by hand, if it is a valid id', async () => {
  const { log, written } = await boot('express');
  expect(log.run('given', () => log.run('below', () => log.headers()), { parentId: 'abc' })).toEqual({
    'x-request-id': 'abc',
  });
  log.background('later', () => undefined, { parentId: 42 });
  for (const parentId of [undefined, null, '', 'two words', 'x'.repeat(201), {}])
    log.run('ignored', () => undefined, { parentId });
  const [below, given, later, ...ignored] = await written('task');
  expect([given.parent_id, given.root_id, below.parent_id, below.root_id]).toEqual([
    'abc',
    undefined,
    given.id,
    'abc',
  ]);
  expect(later.parent_id).toBe('42');
  expect(ignored.map((event) => event.parent_id)).toEqual(Array(6).fill(undefined));
});

@Controller()
class EchoController {
  constructor(private readonly log: LogEventService) {}

  @MessagePattern('echo')
  echo(data) {
    return { data, id: this.log.headers()['x-request-id'] };
  }

  @MessagePattern('by-hand')
  byHand({ headers }) {
    return this.log.run('work', () => this.log.headers(), { parentId: headers['x-request-id'] });
  }

  @EventPattern('told')
  told() {}

  @GrpcMethod('Echo', 'Say')
  say() {
    return { text: this.log.headers()['x-request-id'] };
  }
}

async function startService(transport, options = {}) {
  const service = await boot('express', {
    options,
    controllers: [EchoController],
    configure: (app) => app.connectMicroservice(transport),
  });
  await service.app.startAllMicroservices();
  return service;
}

async function connected(transport, options?) {
  const service = await startService(transport, options);
  const client: any = ClientProxyFactory.create(transport);
  onTestFinished(() => client.close());
  return { service, client };
}

const tcp = async () => ({
  transport: Transport.TCP,
  options: { host: '127.0.0.1', port: await freePort() },
});

const SENDS = { propagate: { messages: true } };

describe.runIf(NEST_MAJOR >= 12)('propagate.messages', () => {
  it('sends and emits with the id of each request, beside the payload', async () => {
    const { service, client } = await connected(await tcp());
    const gateway = await bootHandler(
      'fastify',
      (_log, { params }) => (
        client.emit('told', params.name),
        lastValueFrom(client.send('echo', { n: params.name }))
      ),
      SENDS,
    );
    const responses = await repeat(20, (n) => gateway.call(`/${n}`));
    for (const [n, { json, event }] of responses.entries()) {
      expect(json).toEqual({ data: { n: String(n) }, id: event.id });
      await service.backend.waitFor({ pattern: 'told', parent_id: event.id }, 10);
      await service.backend.waitFor({ pattern: 'echo', parent_id: event.id }, 10);
    }
    expect(gateway.logger.at('warn')).toEqual([]);
  });

  it("keeps the client's own dispatch hook, and what that sets", async () => {
    const { client } = await connected(await tcp());
    const gateway = await bootHandler(
      'express',
      (_log, { params }) => client.send('echo', params.name),
      SENDS,
    );
    const packets: any[] = [];
    const shared = Object.freeze({ tenant: 'acme' });
    client.setOnDispatchHook((packet) => {
      packet.metadata = packet.data === 'own' ? { 'X-Request-ID': 'mine' } : shared;
      packets.push(packet);
    });
    const { event } = await gateway.call('/plain');
    expect(packets[0].metadata).toEqual({ tenant: 'acme', 'x-request-id': event.id });
    expect((await gateway.call('/own')).json.id).toBe('mine');
  });

  it('is off by default, and a receiver with forwardRequestId: false ignores the id', async () => {
    for (const [sender, receiver] of [
      [{}, {}],
      [SENDS, { forwardRequestId: false }],
    ]) {
      const { service, client } = await connected(await tcp(), receiver);
      await (await bootHandler('express', () => client.send('echo', 1), sender)).call('/');
      expect(await service.backend.waitFor({ type: 'rpc' }, 10)).not.toHaveProperty('parent_id');
    }
  });

  it('reaches a gRPC service', async () => {
    const { client } = await connected(await grpcEcho());
    const echo = client.getService('Echo');
    const gateway = await bootHandler('express', () => echo.say({}), SENDS);
    for (const { json, event } of await repeat(10, () => gateway.call('/'))) expect(json.text).toBe(event.id);
  });
});

it('where Nest has no hook, boot says so once, and the id can go in the payload', async () => {
  const { service, client } = await connected(await tcp());
  const gateway = await bootHandler(
    'express',
    (log) => client.send('by-hand', { headers: log.headers() }),
    SENDS,
  );
  const { json, event } = await gateway.call('/');
  expect(json).toEqual({ 'x-request-id': event.id });
  expect(await service.written('task')).toMatchObject([{ parent_id: event.id }]);
  const warning = expect.stringContaining('Nest 12.3');
  expect(gateway.logger.at('warn')).toEqual(NEST_MAJOR >= 12 ? [] : [warning]);
});

it('a gRPC service takes a valid id from the metadata', async () => {
  const { service, client } = await connected(await grpcEcho());
  for (const id of ['abc', 'not valid'])
    await lastValueFrom(client.getService('Echo').say({}, Metadata.fromHttp2Headers({ 'x-request-id': id })));
  expect((await service.written('rpc')).map((event) => event.parent_id)).toEqual(['abc', undefined]);
});

it("a handler takes the id from the headers in a broker's context", async () => {
  class Broker extends Server {
    listen = (ready) => ready();
    close() {}
    on() {}
    unwrap = () => undefined as any;
  }
  const strategy = new Broker();
  const service = await startService({ strategy });
  // As in the NATS client, `keys` and `values` give arrays, and iterating gives each name with all its values.
  const natsHeaders = {
    keys: () => ['x-request-id'],
    values: () => ['nats'],
    [Symbol.iterator]: () => new Map([['x-request-id', ['nats']]]).entries(),
  };
  const contexts = {
    kafka: new KafkaContext([{ headers: { 'x-request-id': Buffer.from('kafka') } }] as any),
    rabbit: new RmqContext([{ properties: { headers: { 'X-Request-ID': 'rabbit' } } }] as any),
    mqtt: new MqttContext(['echo', { properties: { userProperties: { 'x-request-id': 'mqtt' } } }]),
    nats: new NatsContext(['echo', natsHeaders]),
    custom: {
      getMetadata: (name: string) => name.toLowerCase(),
      getHeaders: () => ({ 'x-request-id': 'custom' }),
    },
  };
  for (const context of Object.values(contexts)) await strategy.getHandlerByPattern('echo')!(1, context);
  expect((await service.written('rpc')).map((event) => event.parent_id)).toEqual(Object.keys(contexts));
});
