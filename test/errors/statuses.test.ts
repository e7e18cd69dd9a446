import { CloudWatchLogsClient, DescribeLogGroupsCommand } from '@aws-sdk/client-cloudwatch-logs';
import { ConflictException, NotFoundException, ServiceUnavailableException } from '@nestjs/common';
import axios from 'axios';
import createError from 'http-errors';
import { JhalogHttpException } from 'nestjs-jhalog';
import { firstValueFrom, NEVER, timeout } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { captureNotices, PLATFORMS } from '../support/app.js';
import { freePort, serve, sleep } from '../support/client.js';
import { bootHandler, fail } from '../support/handler.js';

const MESSAGES = {
  429: 'Too Many Requests',
  500: 'Internal server error',
  503: 'Service Unavailable',
  504: 'Gateway Timeout',
};
const coded = (fields: object) => Object.assign(new Error('failed'), fields);

const closed = async () => `http://127.0.0.1:${await freePort()}`;
const silent = async () => (await serve(() => undefined)).url;
const resetting = async () => (await serve((request) => request.socket.resetAndDestroy())).url;
const answering =
  (status: number, body = {}) =>
  async () =>
    (await serve((_, response) => response.writeHead(status).end(JSON.stringify(body)))).url;
const aws = (endpoint: string, abortSignal?: AbortSignal) =>
  new CloudWatchLogsClient({ endpoint, maxAttempts: 1 }).send(new DescribeLogGroupsCommand({}), {
    abortSignal,
  });

const REAL_FAILURES: [string, () => Promise<string>, (url: string) => Promise<unknown>, number][] = [
  ['fetch, refused', closed, (url) => fetch(url), 503],
  ['fetch, reset', resetting, (url) => fetch(url), 503],
  ['fetch, AbortSignal.timeout', silent, (url) => fetch(url, { signal: AbortSignal.timeout(20) }), 504],
  ['fetch, a plain abort', silent, (url) => fetch(url, { signal: AbortSignal.abort() }), 500],
  ['a timer, AbortSignal.timeout', silent, () => sleep(9000, 0, { signal: AbortSignal.timeout(5) }), 504],
  ['RxJS timeout', silent, () => firstValueFrom(NEVER.pipe(timeout(5))), 504],
  ['axios, refused', closed, (url) => axios.get(url), 503],
  ['axios, timeout', silent, (url) => axios.get(url, { timeout: 20 }), 504],
  ['axios, AbortSignal.timeout', silent, (url) => axios.get(url, { signal: AbortSignal.timeout(20) }), 504],
  ["axios, an upstream's 404", answering(404), (url) => axios.get(url), 500],
  ["axios, an upstream's 429", answering(429), (url) => axios.get(url), 500],
  ['AWS, refused', closed, aws, 503],
  ['AWS, reset', resetting, aws, 503],
  ['AWS, 500', answering(500, { __type: 'InternalFailure' }), aws, 503],
  ['AWS, throttled', answering(400, { __type: 'ThrottlingException' }), aws, 429],
  ['AWS, denied', answering(400, { __type: 'AccessDeniedException' }), aws, 500],
  ['AWS, AbortSignal.timeout', silent, (url) => aws(url, AbortSignal.timeout(50)), 504],
];

const selfCaused = new Error('loop');
selfCaused.cause = selfCaused;
const SHAPES: [string, unknown, number][] = [
  ['null', null, 500],
  ['undefined', undefined, 500],
  ['a string', 'text', 500],
  ['a symbol', Symbol('x'), 500],
  ['an object without a prototype', Object.create(null), 500],
  ['its own cause', selfCaused, 500],
  ['a wrapped timeout', new Error('outer', { cause: coded({ code: 'ETIMEDOUT' }) }), 504],
  ['an AggregateError', new AggregateError([new Error('a'), coded({ code: 'ENOTFOUND' })]), 503],
  [
    "undici's headers timeout",
    new TypeError('fetch failed', { cause: coded({ code: 'UND_ERR_HEADERS_TIMEOUT' }) }),
    504,
  ],
  ["Prisma's pool timeout", coded({ code: 'P2024' }), 504],
  ["Prisma's unreachable server", coded({ errorCode: 'P1001' }), 503],
  ["MongoDB's selection error", coded({ name: 'MongoServerSelectionError' }), 503],
  ["ioredis's retries", coded({ name: 'MaxRetriesPerRequestError' }), 503],
];

describe.each(PLATFORMS)('the status of an error on %s', (platform) => {
  const outcome = async (handle, options?) => {
    const { call, logger } = await bootHandler(platform, handle, options);
    const response = await call('/');
    expect(logger.at('error')).toEqual([]);
    return response;
  };

  it.each(REAL_FAILURES)('%s', async (_, upstream, request, statusCode) => {
    const url = await upstream();
    let thrown;
    const { json, event } = await outcome(() =>
      request(url).catch((error) => Promise.reject((thrown = error))),
    );
    expect(json).toEqual({ statusCode, message: MESSAGES[statusCode] });
    expect(event).toMatchObject({
      status_code: statusCode,
      level: 'critical',
      error_detail: expect.stringContaining(thrown.stack),
    });
    expect(event).not.toHaveProperty('security');
  });

  it.each(SHAPES)('%s', async (_, error, statusCode) => {
    const { json, event } = await outcome(fail(error));
    expect(json).toEqual({ statusCode, message: MESSAGES[statusCode] });
    expect(event).toMatchObject({
      status_code: statusCode,
      level: 'critical',
      error_detail: expect.stringMatching(/./),
    });
  });

  it('writes the stack with its causes, and the class', async () => {
    class DomainError extends Error {}
    const { event } = await outcome(fail(new DomainError('outer', { cause: new RangeError('inner') })));
    expect(event.error_type).toBe('DomainError');
    expect(event.error_detail).toMatch(/outer\n +at [^]+\nCaused by: RangeError: inner\n +at /);
  });

  it.each([
    [new ConflictException('Already there'), 409, 'warning', /^Already there$/],
    [createError(410, 'Long gone'), 410, 'warning', /^Long gone$/],
    [
      new ServiceUnavailableException('Later', { cause: new Error('why') }),
      503,
      'error',
      /Later\n +at [^]+Caused by: Error: why/,
    ],
  ])('keeps the status of %s', async (error, status, level, detail) => {
    const { event } = await outcome(fail(error));
    expect(event).toMatchObject({ status_code: status, level, error_detail: expect.stringMatching(detail) });
  });

  it('JhalogHttpException tells the log more than the client', async () => {
    const headers = { 'Retry-After': 5, 'Set-Cookie': ['a=1', 'b=2'] };
    const response = await outcome(
      fail(new JhalogHttpException(401, { errorDetail: 'key revoked', headers, cause: new Error('why') })),
    );
    expect(response.json).toEqual({ statusCode: 401, message: 'Unauthorized' });
    expect(response.headers).toMatchObject({ 'retry-after': '5', 'set-cookie': ['a=1', 'b=2'] });
    expect(response.event).toMatchObject({
      level: 'warning',
      error_detail: 'key revoked',
      error_cause: expect.stringContaining('Error: why'),
    });
    expect(JSON.stringify(new JhalogHttpException(401, { errorDetail: 'key revoked' }))).not.toContain(
      'revoked',
    );
  });

  it.each([
    ['Already there', { statusCode: 409, message: 'Already there' }, 'Already there'],
    [{ code: 7, token: 'FAKE' }, { code: 7, token: 'FAKE' }, '{"code":7,"token":"[REDACTED]"}'],
  ])('JhalogHttpException without a detail logs its response %j', async (response, body, detail) => {
    const { json, event } = await outcome(fail(new JhalogHttpException(409, { response })));
    expect([json, event.error_detail]).toEqual([body, detail]);
  });

  it('JhalogHttpException leaves no trace when it is caught', async () => {
    const { event } = await outcome(() =>
      Promise.reject(new JhalogHttpException(401, { errorDetail: 'x' })).catch(() => 'ok'),
    );
    expect([event.status_code, event.level, event.error_detail]).toEqual([200, 'info', undefined]);
  });

  it("lets the application's error_detail replace a message, but not a stack", async () => {
    const explained = (error) => (log) => (log.set({ error_detail: 'mine' }), Promise.reject(error));
    expect((await outcome(explained(new NotFoundException()))).event.error_detail).toBe('mine');
    expect((await outcome(explained(new Error('boom')))).event.error_detail).toMatch(
      /^mine\nError: boom\n +at /,
    );
  });

  it('asks exceptionHandlers in order, before the built-in rules, and survives a broken one', async () => {
    const notices = captureNotices();
    const exceptionHandlers = [
      fail(new Error('broken handler')),
      (error) => (error.code === 'GONE' ? { status: 410, message: 'Gone for good' } : undefined),
      (error) => (error.code ? 502 : undefined),
    ];
    const gone = await outcome(fail(coded({ code: 'GONE' })), { exceptionHandlers });
    expect([gone.json, gone.event.level]).toEqual([{ statusCode: 410, message: 'Gone for good' }, 'warning']);
    const down = await outcome(fail(coded({ code: 'ECONNREFUSED' })), { exceptionHandlers });
    expect([down.json, down.event.level]).toEqual([{ statusCode: 502, message: 'Bad Gateway' }, 'critical']);
    expect(notices[0]).toContain('broken handler');
  });

  it("gives Nest's logger the redacted text of an error whose event is not written", async () => {
    const error = new Error('cannot reach postgres://app:FAKE@db/x');
    const handle = (log, { params }) => (params.name === 'cancelled' && log.cancel(), Promise.reject(error));
    const { send, written, logger } = await bootHandler(platform, handle, { ignorePaths: ['/ignored'] });
    await send('/ignored');
    await send('/cancelled');
    expect(await written()).toEqual([]);
    expect(logger.at('error')).toEqual(
      Array(2).fill(expect.stringContaining('postgres://app:[REDACTED]@db/x')),
    );
  });
});
