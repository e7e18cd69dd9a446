import { once } from 'node:events';
import { Readable } from 'node:stream';
import {
  Body,
  Controller,
  Get,
  Post,
  Res,
  Sse,
  StreamableFile,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { LogEvent } from 'nestjs-jhalog';
import { interval, map } from 'rxjs';
import { beforeEach, describe, expect, it } from 'vitest';
import { boot, PLATFORMS, rawOf } from '../support/app.js';
import { head, latch, rawConnection, sleep } from '../support/client.js';

let reached = latch();
beforeEach(() => void (reached = latch()));

/** Waits until well after the client has gone, then leaves a field. */
async function outliveClient() {
  const event = LogEvent.fromContext();
  reached.open();
  await once(event.signal, 'abort');
  await sleep(60);
  event.set({ late: true });
  return true;
}

@Controller()
class PatientController {
  @Get('handler') handler() {
    return outliveClient();
  }
  @Get('guard') @UseGuards({ canActivate: outliveClient }) guard() {}
  @Get('middleware') middleware() {}
  @Get('by-hand') byHand(@Res() response) {
    void outliveClient().then(() => response.send('late'));
  }
  @Get('file') async file() {
    await outliveClient();
    return new StreamableFile(Readable.from(['late']));
  }
  @Get('crash') async crash() {
    await outliveClient();
    throw new RangeError('after the client left');
  }
  @Get('login') async login() {
    await outliveClient();
    throw new UnauthorizedException();
  }
  @Get('obedient') obedient() {
    reached.open();
    return sleep(30_000, undefined, { signal: LogEvent.fromContext().signal });
  }
  @Get('own-abort') async ownAbort() {
    reached.open();
    await sleep(100);
    throw new DOMException('a limit of its own', 'AbortError');
  }
  @Get('stuck') stuck() {
    reached.open();
    return new Promise(() => undefined);
  }
  @Get('stuck-by-hand') stuckByHand(@Res() _response) {
    reached.open();
  }
  @Post('upload') upload(@Body() _body) {}
  @Sse('stream') stream() {
    return interval(10).pipe(map(() => ({ data: 'tick' })));
  }
  @Get('sized') sized(@Res() response) {
    rawOf(response).writeHead(200, { 'content-length': 5 }).write('whole');
  }
  @Get('short') short(@Res() response) {
    rawOf(response).writeHead(200, { 'content-length': 6 }).write('short');
  }
  @Get('quick') quick() {}
}

describe.each(PLATFORMS)('a client that hangs up on %s', (platform) => {
  async function hangUp(
    request: string,
    { options = {}, when = (_socket): Promise<unknown> => reached } = {},
  ) {
    const configure = (app) =>
      app.use('/middleware', (_request, _response, next) => void outliveClient().then(() => next()));
    const app = await boot(platform, {
      controllers: [PatientController],
      options: { ipAddressesAllowed: true, ...options },
      configure,
    });
    const { socket } = await rawConnection(app.port, request);
    await when(socket);
    socket.destroy();
    const event: any = await app.backend.waitFor({ type: 'access' }, 10);
    await sleep(20);
    expect(app.logger.at('error')).toEqual([]);
    return { event, app };
  }
  const afterData = (socket) => once(socket, 'data');

  it.each(['handler', 'guard', 'middleware', 'by-hand', 'file'])(
    'in /%s hides nothing done afterwards',
    async (route) => {
      const { app } = await hangUp(head('GET', `/${route}`));
      expect(await app.written()).toMatchObject([
        {
          status_code: 499,
          aborted: true,
          level: 'warning',
          late: true,
          route: `/${route}`,
          client_ip: '127.0.0.1',
        },
      ]);
    },
  );

  it('does not hide an error', async () => {
    const { event } = await hangUp(head('GET', '/crash'));
    expect(event).toMatchObject({
      status_code: 499,
      aborted: true,
      level: 'critical',
      error_type: 'RangeError',
    });
  });

  it('does not excuse an abort that the signal did not cause', async () => {
    expect((await hangUp(head('GET', '/own-abort'))).event).toMatchObject({ level: 'critical' });
  });

  it('still leaves its failed login', async () => {
    const { event } = await hangUp(head('GET', '/login', { 'x-api-key': 'guess' }));
    expect(event).toMatchObject({
      status_code: 499,
      auth: { outcome: 'failure' },
      security_events: [{ event: 'authn_login_fail' }],
    });
  });

  it('causes no critical event through the signal', async () => {
    const { event } = await hangUp(head('GET', '/obedient'));
    expect(event).toMatchObject({ status_code: 499, aborted: true, level: 'warning' });
  });

  it.each(['stuck', 'stuck-by-hand'])('gets its event at the timeout if /%s never ends', async (route) => {
    const { event } = await hangUp(head('GET', `/${route}`), { options: { requestTimeout: 0.3 } });
    expect(event).toMatchObject({ status_code: 499, aborted: true });
    expect(event.execution_time).toBeGreaterThanOrEqual(0.3);
  });

  it('during the body', async () => {
    const request = `${head('POST', '/upload', { 'content-type': 'application/json', 'content-length': 99 })}{"a"`;
    const { app } = await hangUp(request, { when: () => sleep(100) });
    expect(await app.written()).toMatchObject([{ status_code: 499, aborted: true, level: 'warning' }]);
  });

  it.each(['stream', 'short'])('in the middle of /%s keeps the status that was sent', async (route) => {
    const { app } = await hangUp(head('GET', `/${route}`), { when: afterData });
    expect(await app.written()).toMatchObject([{ status_code: 200, aborted: true, level: 'warning' }]);
  });

  it('is no hang-up once it has every byte of Content-Length', async () => {
    const { event } = await hangUp(head('GET', '/sized'), { when: afterData });
    expect([event.level, event.aborted]).toEqual(['info', undefined]);
  });

  it('ends the pipelined requests that were waiting for their turn', async () => {
    const { app } = await hangUp(head('GET', '/handler') + head('GET', '/quick'), {
      when: () => reached.then(() => sleep(30)),
    });
    await app.backend.waitFor({ path: '/handler' });
    expect(await app.written()).toMatchObject([
      { path: '/quick', status_code: 499, aborted: true },
      { path: '/handler', status_code: 499, aborted: true },
    ]);
  });
});
