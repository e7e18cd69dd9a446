import { once } from 'node:events';
import { pipeline, Readable } from 'node:stream';
import websocket from '@fastify/websocket';
import { Controller, Get, Res, Sse, StreamableFile } from '@nestjs/common';
import expressWs from 'express-ws';
import { from, map } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { WebSocket } from 'ws';
import { boot, PLATFORMS, rawOf } from '../support/app.js';
import { sleep } from '../support/client.js';

async function* failingChunks() {
  yield 'first';
  await sleep(30);
  throw new RangeError('the source broke');
}

@Controller()
class StreamController {
  @Sse('sse') sse() {
    return from(failingChunks()).pipe(map((data) => ({ data })));
  }
  @Get('file') file() {
    return new StreamableFile(Readable.from(failingChunks()));
  }
  @Get('pipeline') piped(@Res() response) {
    pipeline(Readable.from(failingChunks()), rawOf(response), () => undefined);
  }
}

const echo = (socket) => socket.on('message', (message) => socket.send(message));

describe.each(PLATFORMS)('streams on %s', (platform) => {
  it.each(['sse', 'file', 'pipeline'])(
    'a source that fails in the middle of /%s is on record, and no hang-up',
    async (route) => {
      const { status, event } = await (
        await boot(platform, { controllers: [StreamController] })
      ).call(`/${route}`);
      expect([status, event.aborted]).toEqual([200, undefined]);
      expect(event).toMatchObject({ status_code: 200, level: 'critical', error_type: 'RangeError' });
    },
  );

  it('a WebSocket that the router serves outlives the timeout, and ends in one 101', async () => {
    const { port, backend, written } = await boot(platform, {
      options: { requestTimeout: 0.3 },
      async configure(app) {
        const instance = app.getHttpAdapter().getInstance();
        if (platform === 'express') return expressWs(instance, app.getHttpServer()).app.ws('/live', echo);
        await app.register(websocket);
        instance.get('/live', { websocket: true }, echo);
      },
    });
    const client = new WebSocket(`ws://127.0.0.1:${port}/live`);
    await once(client, 'open');
    await sleep(450);
    client.send('still here');
    expect(String((await once(client, 'message'))[0])).toBe('still here');
    client.close();
    await backend.waitFor({ type: 'access' });
    expect(await written()).toMatchObject([{ status_code: 101, level: 'info' }]);
  });
});
