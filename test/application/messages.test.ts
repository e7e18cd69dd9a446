import { once } from 'node:events';
import { Catch, Controller, UseFilters, UseGuards } from '@nestjs/common';
// First, as in any main.ts: loaded through another of its packages, Nest 11 finds no gateways.
import '@nestjs/core';
import {
  ClientProxyFactory,
  EventPattern,
  MessagePattern,
  RpcException,
  Transport,
} from '@nestjs/microservices';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { MessageBody, SubscribeMessage, WebSocketGateway, WsException } from '@nestjs/websockets';
import { LogEvent, SkipAccessLog } from 'nestjs-jhalog';
import { interval, lastValueFrom, of, take, tap, toArray } from 'rxjs';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { boot, PLATFORMS } from '../support/app.js';
import { sleep } from '../support/client.js';

const refuse = { canActivate: () => (LogEvent.setToContext({ guarded: true }), false) };

@Catch(RangeError)
class FallbackFilter {
  catch() {
    return of('fallback');
  }
}

@Controller()
class RpcController {
  @MessagePattern({ cmd: 'sum' }) async sum(numbers: number[]) {
    LogEvent.setToContext({ terms: await sleep(5, numbers.length) });
    return numbers[0] + numbers[1];
  }
  @MessagePattern('stream') stream() {
    return interval(5).pipe(
      take(3),
      tap((last) => LogEvent.setToContext({ last })),
    );
  }
  @MessagePattern('crash') crash() {
    throw new TypeError('boom');
  }
  @MessagePattern('refusal') refusal() {
    throw new RpcException('no stock');
  }
  @MessagePattern('filtered') @UseFilters(FallbackFilter) filtered() {
    throw new RangeError('handled');
  }
  @MessagePattern('guarded') @UseGuards(refuse) guarded() {}
  @MessagePattern('ping') @SkipAccessLog() ping() {
    return 'pong';
  }
  @EventPattern('placed') first() {
    LogEvent.setToContext({ first: true });
  }
  @EventPattern('placed') second() {
    LogEvent.setToContext({ second: true });
  }
}

@WebSocketGateway()
class Gateway {
  @SubscribeMessage('crash') crash() {
    throw new TypeError('boom');
  }
  @SubscribeMessage('refusal') refusal() {
    throw new WsException('no room');
  }
  @SubscribeMessage('guarded') @UseGuards(refuse) guarded() {}
  @SubscribeMessage('echo') async echo(@MessageBody() data) {
    LogEvent.setToContext({ said: await sleep(50, data) });
    return { event: 'echo', data };
  }
}

const byPattern = (events) => Object.fromEntries(events.map((event) => [event.pattern, event]));

describe.each(PLATFORMS)('messages beside %s', (platform) => {
  async function callOverTcp(options, inheritAppConfig: boolean) {
    let microservice;
    const configure = (app) => {
      microservice = app.connectMicroservice(
        { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } },
        { inheritAppConfig },
      );
      return app.startAllMicroservices();
    };
    const app = await boot(platform, { controllers: [RpcController], options, configure });
    const client = ClientProxyFactory.create({
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port: microservice.unwrap().address().port },
    });
    await lastValueFrom(client.emit('placed', {}));
    const replies: unknown[] = [];
    for (const pattern of [{ cmd: 'sum' }, 'stream', 'crash', 'refusal', 'filtered', 'guarded', 'ping']) {
      replies.push(
        await lastValueFrom(client.send(pattern, [1, 2]).pipe(toArray())).catch((error) => ({ error })),
      );
    }
    client.close();
    return { app, replies };
  }

  it.each([true, false])(
    'a TCP handler has one event per message, and callers see no change (inheritAppConfig: %s)',
    async (inherit) => {
      const { replies: plain } = await callOverTcp(false, inherit);
      const { app, replies } = await callOverTcp({}, inherit);
      expect(replies).toEqual(plain);
      const events = await app.written('rpc');
      expect(events).toHaveLength(7);
      expect(byPattern(events)).toMatchObject({
        placed: { first: true, second: true },
        '{"cmd":"sum"}': { level: 'info', terms: 2 },
        stream: { level: 'info', last: 2 },
        crash: {
          level: 'critical',
          error_type: 'TypeError',
          error_detail: expect.stringMatching(/boom\n +at /),
        },
        refusal: { level: 'warning', error_detail: expect.stringContaining('no stock') },
        filtered: { error_type: 'RangeError' },
        guarded: { level: 'warning', guarded: true },
      });
    },
  );

  const CLIENTS = {
    async ws(port, received) {
      const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('message', (data) =>
        received.push(String(data)),
      );
      onTestFinished(() => socket.terminate());
      await once(socket, 'open');
      return (event) => socket.send(JSON.stringify({ event, data: 'hi' }));
    },
    async 'socket.io'(port, received) {
      const socket = io(`http://127.0.0.1:${port}`, { transports: ['websocket'] }).onAny((...args) =>
        received.push(JSON.stringify(args)),
      );
      onTestFinished(() => void socket.close());
      return (event) => socket.emit(event, 'hi');
    },
  };

  async function talk(library: string, options) {
    const configure = (app) =>
      app.useWebSocketAdapter(new (library === 'ws' ? WsAdapter : IoAdapter)(app.getHttpServer()));
    const app = await boot(platform, { providers: [Gateway], options, configure });
    const received: string[] = [];
    const emit = await CLIENTS[library](app.port, received);
    for (const event of ['crash', 'refusal', 'guarded', 'echo']) emit(event);
    await vi.waitUntil(() => received.some((message) => message.includes('echo')), { timeout: 10_000 });
    return { app, received: received.toSorted() };
  }

  it.each(Object.keys(CLIENTS))(
    'a gateway on %s has one event per message, and clients see no change',
    async (library) => {
      const { received: plain } = await talk(library, false);
      const { app, received } = await talk(library, {});
      expect(received).toEqual(plain);
      const events = await app.written('ws');
      expect(events).toHaveLength(4);
      expect(byPattern(events)).toMatchObject({
        echo: { level: 'info', said: 'hi' },
        crash: { level: 'critical', error_type: 'TypeError' },
        refusal: { level: 'warning' },
        guarded: { level: 'warning', guarded: true },
      });
    },
  );
});
