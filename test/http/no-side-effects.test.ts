import { Readable } from 'node:stream';
import {
  BadRequestException,
  Body,
  Controller,
  Get,
  Header,
  HttpCode,
  HttpException,
  Param,
  ParseIntPipe,
  Post,
  Redirect,
  Req,
  Res,
  Sse,
  StreamableFile,
  UseGuards,
} from '@nestjs/common';
import createError from 'http-errors';
import { EMPTY, of } from 'rxjs';
import { expect, it } from 'vitest';
import { sleep } from '../support/client.js';
import { boot, PLATFORMS, rawOf } from '../support/app.js';

const THROWN = {
  error: () => new Error('boom'),
  null: () => null,
  string: () => 'text',
  http: () => new BadRequestException(['a', 'b']),
  custom: () => new HttpException({ code: 7 }, 418),
  text: () => new HttpException('Gone', 410),
  exposed: () => createError(409, 'taken'),
  hidden: () => createError(502, 'private'),
  shaped: () => ({ statusCode: 422, message: 'shaped' }),
  tagged: () => Object.assign(new Error('upstream'), { statusCode: 404 }),
  refused: () => Object.assign(new Error('down'), { code: 'ECONNREFUSED' }),
};

@Controller()
class VariedController {
  @Get('json') @Header('cache-control', 'max-age=5') json() {
    return { a: 1 };
  }
  @Get('nothing') @HttpCode(204) nothing() {}
  @Get('redirect') @Redirect('/json') redirect() {}
  @Get('observable') observable() {
    return of(1, 2);
  }
  @Get('empty') empty() {
    return EMPTY;
  }
  @Get('file') file() {
    return new StreamableFile(Readable.from(['a', 'b']), { type: 'text/csv' });
  }
  @Sse('sse') sse() {
    return of({ data: 'a' }, { data: 'b' });
  }
  @Sse('refused-sse') async refusedSse() {
    await sleep(20);
    throw new BadRequestException();
  }
  @Sse('slow-sse') slowSse() {
    return sleep(20, of({ data: 'a' }));
  }
  @Get('no-reason') noReason(@Res() response) {
    rawOf(response).writeHead(200, null, { 'x-own': '1' }).end();
  }
  @Get('cookies') cookies(@Res() response) {
    rawOf(response).writeHead(202, 'Fine', ['set-cookie', 'a=1', 'set-cookie', 'b=2']).end('raw');
  }
  @Get('passthrough') passthrough(@Res({ passthrough: true }) response) {
    response.header('x-own', '1').status(207);
    return 'through';
  }
  @Get('request') request(@Req() request) {
    return { headers: Object.keys(request.headers), id: request.id };
  }
  @Get('guarded') @UseGuards({ canActivate: () => false }) guarded() {}
  @Get('number/:n') number(@Param('n', ParseIntPipe) n) {
    return n;
  }
  @Get('throw/:what') throw(@Param('what') what) {
    throw THROWN[what]();
  }
  @Post('echo') echo(@Body() body) {
    return body;
  }
}

const REQUESTS: [string, object?][] = [
  ...[
    'json',
    'nothing',
    'redirect',
    'observable',
    'empty',
    'file',
    'sse',
    'refused-sse',
    'slow-sse',
    'no-reason',
    'cookies',
    'passthrough',
    'request',
    'guarded',
  ]
    .concat(
      'number/1',
      'number/x',
      'number/%zz',
      'missing?q=1',
      ...Object.keys(THROWN).map((name) => `throw/${name}`),
    )
    .map((path): [string] => [`/${path}`]),
  ['/json', { method: 'HEAD' }],
  ['/json', { method: 'DELETE' }],
  [
    '/echo',
    { method: 'OPTIONS', headers: { origin: 'http://a.test', 'access-control-request-method': 'POST' } },
  ],
  ['/echo', { json: { password: 'kept' } }],
  ['/echo', { body: '{"a":' }],
  ['/echo', { body: '<a/>', headers: { 'content-type': 'application/xml' } }],
  ['/echo', { json: { a: 'a'.repeat(110_000) } }],
];

it.each(PLATFORMS)(
  'on %s, answers differ only in the id header and the documented statuses',
  async (platform) => {
    async function answers(options) {
      const setup = {
        controllers: [VariedController],
        options,
        adapterOptions: { bodyLimit: 100_000 },
        configure: (app) => app.enableCors(),
      };
      const { send } = await boot(platform, setup);
      const all = {};
      for (const [index, [path, init]] of REQUESTS.entries()) {
        const { status, headers, text } = await send(path, init);
        expect('x-request-id' in headers).toBe(options !== false);
        all[path === '/throw/refused' ? 'refused' : `${index} ${path}`] = {
          status,
          text,
          headers: { ...headers, date: 0, 'x-request-id': 0 },
        };
      }
      return all as any;
    }
    const { refused: plainRefusal, ...plain } = await answers(false);
    const { refused, ...logged } = await answers({
      capture: { query: true, body: true, responseSize: true },
      alerts: true,
    });
    expect(logged).toEqual(plain);
    expect([plainRefusal.status, refused.status]).toEqual([500, 503]);
  },
);
