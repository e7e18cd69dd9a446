import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { BatchLogRecordProcessor, LoggerProvider } from '@opentelemetry/sdk-logs';
import { otlpBackend } from 'nestjs-jhalog/otlp';
import { generate } from 'selfsigned';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { resolveOtlpSettings } from '../../libs/jhalog/src/backends/otlp-settings.js';
import { boot, captureNotices, PLATFORMS } from '../support/app.js';
import { temporaryFolder } from '../support/child.js';
import { serve } from '../support/client.js';
import { bootHandler } from '../support/handler.js';

afterEach(() => void vi.unstubAllEnvs());

async function collector() {
  const posts: any[] = [];
  const replies: [status: number, body?: object, headers?: object][] = [];
  const { url } = await serve(async (request, response) => {
    const bytes = await buffer(request);
    const [status, body = {}, headers = {}] = replies.shift() ?? [200];
    if (status === 0) return request.socket.destroy();
    const [{ resource, scopeLogs }] = JSON.parse(
      String(request.headers['content-encoding'] ? gunzipSync(bytes) : bytes),
    ).resourceLogs;
    posts.push({
      status,
      path: request.url,
      headers: request.headers,
      resource,
      records: scopeLogs[0].logRecords,
      time: performance.now(),
    });
    response.writeHead(status, headers).end(JSON.stringify(body));
  });
  return { url, posts, replies };
}

const plain = (attributes) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
const start = (backend, options = {}) => boot('express', { listen: false, options: { backend, ...options } });

describe.each(PLATFORMS)('OTLP on %s', (platform) => {
  it('carries an access event under the standard names', async () => {
    const { url, posts } = await collector();
    const traceId = 'a'.repeat(32);
    const handle = (log) => (
      log.set({ plan: 'pro', 'url.path': 'forged' }),
      Promise.reject(new RangeError('x'))
    );
    const backend = otlpBackend({ url: `${url}/custom`, headers: { 'x-key': 'k' } });
    const app = await bootHandler(platform, handle, {
      backend,
      serverId: 'web',
      serverVersion: '1.4.0',
      ipAddressesAllowed: true,
    });
    const { event } = await app.call('/a', {
      headers: { 'user-agent': 'probe', traceparent: `00-${traceId}-${'b'.repeat(16)}-01` },
    });
    await app.log.flush();

    const { records, resource, path, headers } = posts.at(-1);
    expect([path, headers['x-key'], headers['content-type']]).toEqual(['/custom', 'k', 'application/json']);
    expect(plain(resource.attributes)).toMatchObject({
      'service.instance.id': 'web',
      'service.version': '1.4.0',
    });
    expect(records.at(-1)).toMatchObject({
      timeUnixNano: `${Date.parse(event.date)}000000`,
      severityNumber: 21,
      traceId,
      body: { stringValue: 'GET /a 500' },
    });
    expect(plain(records.at(-1).attributes)).toMatchObject({
      id: event.id,
      plan: 'pro',
      'http.request.method': 'GET',
      'url.path': '/a',
      'app.url.path': 'forged',
      'http.route': '/:name',
      'http.response.status_code': '500',
      'client.address': '127.0.0.1',
      'user_agent.original': 'probe',
      'error.type': 'RangeError',
    });
  });
});

describe('OTLP', () => {
  it('encodes a record as the official exporter does', async () => {
    const { url, posts } = await collector();
    const attributes = {
      type: 'log',
      message: 'hi',
      count: 3,
      ratio: 0.5,
      yes: false,
      list: ['a', 'b'],
      nested: { deep: [1] },
    };
    const time = Date.now();
    const provider = new LoggerProvider({
      processors: [new BatchLogRecordProcessor({ exporter: new OTLPLogExporter({ url }) })],
    });
    provider
      .getLogger('official')
      .emit({ timestamp: new Date(time), severityNumber: 13, severityText: 'WARN', body: 'hi', attributes });
    await provider.shutdown();
    await otlpBackend({ url }).write([{ line: JSON.stringify(attributes), level: 'warning', time }], {
      signal: AbortSignal.timeout(9000),
    });

    // The specification allows a 64-bit integer as a string or a number.
    const [theirs, ours] = posts.map(({ records }) =>
      JSON.parse(JSON.stringify(records[0]).replace(/"intValue":(\d+)/g, '"intValue":"$1"')),
    );
    expect(theirs).toMatchObject({ ...ours, observedTimeUnixNano: expect.stringMatching(/^\d{19}$/) });
  });

  it('follows the standard environment variables', async () => {
    const { url, posts } = await collector();
    vi.stubEnv('OTEL_EXPORTER_OTLP_ENDPOINT', `${url}/base/`);
    vi.stubEnv('OTEL_EXPORTER_OTLP_HEADERS', 'a=1, authorization=Bearer%20x==');
    vi.stubEnv('OTEL_EXPORTER_OTLP_LOGS_HEADERS', 'a=2');
    vi.stubEnv('OTEL_EXPORTER_OTLP_COMPRESSION', 'gzip');
    vi.stubEnv('OTEL_SERVICE_NAME', 'orders');
    vi.stubEnv('OTEL_RESOURCE_ATTRIBUTES', 'service.name=other,team=a%2Cb');
    await (await start(otlpBackend())).close();
    expect(posts[0]).toMatchObject({
      path: '/base/v1/logs',
      headers: { a: '2', authorization: 'Bearer x==', 'content-encoding': 'gzip' },
    });
    expect(plain(posts[0].resource.attributes)).toMatchObject({ 'service.name': 'orders', team: 'a,b' });

    vi.stubEnv('OTEL_EXPORTER_OTLP_LOGS_ENDPOINT', `${url}/exact`);
    await (await start(otlpBackend())).close();
    expect(posts.at(-1).path).toBe('/exact');
  });

  it('has the standard default URL, and refuses what is no URL', () => {
    expect(resolveOtlpSettings({})!.url).toBe('http://localhost:4318/v1/logs');
    expect(() => otlpBackend({ url: 'collector:4318' })).toThrow(/`url` of otlpBackend/);
    expect(() => otlpBackend({ headers: { key: 'FAKE\n1' } })).toThrow(/`headers` .* but is 'key'\./);
  });

  it('names the variable that is wrong, and never a key', () => {
    vi.stubEnv('OTEL_EXPORTER_OTLP_HEADERS', 'authorization: Basic FAKE==');
    expect(() => otlpBackend()).toThrow(/`headers` .* but is 'authorization\.\.\.'\./);
    vi.stubEnv('OTEL_EXPORTER_OTLP_HEADERS', '');
    vi.stubEnv('OTEL_EXPORTER_OTLP_CLIENT_KEY', '-----BEGIN FAKE');
    expect(() => otlpBackend()).toThrow(/_OTLP_CLIENT_KEY` .* but is (?:'PEM text'|a string)/);
    vi.stubEnv('OTEL_EXPORTER_OTLP_LOGS_ENDPOINT', 'nowhere');
    expect(() => otlpBackend()).toThrow(/_LOGS_ENDPOINT` .* but is 'nowhere'/);
  });

  it('refuses an endpoint that is meant for gRPC, unless the logs have their own', () => {
    vi.stubEnv('OTEL_EXPORTER_OTLP_PROTOCOL', 'grpc');
    expect(() => otlpBackend()).toThrow(/over HTTP, but OTEL_EXPORTER_OTLP_PROTOCOL is grpc/);
    expect(otlpBackend({ url: 'http://127.0.0.1:1' }).name).toBe('otlp');
  });

  it('writes an unusual method as _OTHER, and a whole duration as a double', async () => {
    const { url, posts } = await collector();
    const line = JSON.stringify({ method: 'PURGE', server_uptime: 2 });
    await otlpBackend({ url }).write([{ line, level: 'info', time: 1 }], {
      signal: AbortSignal.timeout(9000),
    });
    expect(posts[0].records[0].attributes).toEqual([
      { key: 'http.request.method', value: { stringValue: '_OTHER' } },
      { key: 'http.request.method_original', value: { stringValue: 'PURGE' } },
      { key: 'server_uptime', value: { doubleValue: 2 } },
    ]);
  });

  it('names itself, and sends the password of its URL as Basic credentials', async () => {
    const { url, posts } = await collector();
    await (await start(otlpBackend({ url: url.replace('//', '//:key@') }))).close();
    expect(posts[0].headers).toMatchObject({
      'user-agent': 'nestjs-jhalog',
      authorization: `Basic ${btoa(':key')}`,
    });
  });

  it('gives a call up after OTEL_EXPORTER_OTLP_TIMEOUT', async () => {
    vi.stubEnv('OTEL_EXPORTER_OTLP_TIMEOUT', '50');
    const { url } = await serve(() => undefined);
    const call = otlpBackend({ url }).write([{ line: '{}', level: 'info', time: 1 }], {
      signal: new AbortController().signal,
    });
    await expect(call).rejects.toMatchObject({ cause: { name: 'TimeoutError' } });
  });

  it('trusts the given authority, and shows its own certificate', async () => {
    const { cert, private: key } = await generate([{ name: 'commonName', value: 'collector' }], {
      algorithm: 'sha256',
      extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }],
    });
    const clients: string[] = [];
    const server = createServer({ cert, key, ca: cert, requestCert: true }, (request: any, response) => {
      clients.push(request.socket.getPeerCertificate().subject.CN);
      response.end();
    }).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const folder = temporaryFolder();
    for (const [name, pem] of Object.entries({
      CERTIFICATE: cert,
      CLIENT_CERTIFICATE: cert,
      LOGS_CLIENT_KEY: key,
    })) {
      writeFileSync(join(folder, name), pem);
      vi.stubEnv(`OTEL_EXPORTER_OTLP_${name}`, join(folder, name));
    }
    const { log } = await start(otlpBackend({ url: `https://127.0.0.1:${(server.address() as any).port}` }));
    expect([await log.flush(), clients]).toEqual([true, ['collector']]);
  });

  it('retries 429, 502, 503, 504 and a broken connection, honouring Retry-After', async () => {
    captureNotices();
    const { url, posts, replies } = await collector();
    replies.push([429, {}, { 'retry-after': '1' }], [502], [503], [504], [0]);
    const { log, written } = await start(otlpBackend({ url }));
    expect(await log.flush(20)).toBe(true);
    expect(posts.map((post) => post.status)).toEqual([429, 502, 503, 504, 200]);
    expect(posts[1].time - posts[0].time).toBeGreaterThan(990);
    expect(await written('events_dropped')).toEqual([]);
  });

  it.each([
    [[401], 3],
    [[500], 3],
    [[302, {}, { location: '/elsewhere' }], 3],
    [[200, { partialSuccess: { rejectedLogRecords: '2', errorMessage: 'too old' } }], 2],
  ])('counts, and does not retry, after %j', async (reply: any, count) => {
    const notices = captureNotices();
    const { url, posts, replies } = await collector();
    const { log, written } = await start(otlpBackend({ url }));
    await log.flush();
    replies.push(reply);
    for (const name of ['a', 'b', 'c']) log.run(name, () => undefined);
    expect(await written('events_dropped')).toMatchObject([{ backend: 'otlp', count }]);
    expect(posts.flatMap((post) => post.records.map((record) => record.body.stringValue))).toEqual([
      'startup',
      'task',
      'task',
      'task',
      'events_dropped',
    ]);
    expect(notices).toHaveLength(1);
  });
});

describe('OTLP attributes', () => {
  async function attributesOf(event) {
    const { url, posts } = await collector();
    await otlpBackend({ url }).write([{ line: JSON.stringify(event), level: 'error', time: 1 }], {
      signal: AbortSignal.timeout(9000),
    });
    return posts[0].records[0].attributes;
  }
  const depthOf = (value) =>
    typeof value === 'object'
      ? Math.max(0, ...Object.values(value).map(depthOf)) + Number(!Array.isArray(value))
      : 0;

  it.each([
    ['TypeError: a: b\nc\n    at f (x.js:1:1)\nCaused by: Error: d', 'a: b\nc', true],
    ['Error [ERR_X]: no\n    at f (x.js:1:1)', 'no', true],
    ['Error: no\n\tat f (x.js:1:1)', 'no', true],
    ['Order: not found', 'Order: not found', false],
    ['Due:\n            at noon', 'Due:\n            at noon', false],
  ])('describe the exception %j', async (detail, message, hasStack) => {
    const attributes = plain(await attributesOf({ error_type: 'TypeError', error_detail: detail }));
    expect(attributes).toEqual({
      'error.type': 'TypeError',
      error_detail: detail,
      'exception.type': 'TypeError',
      'exception.message': message,
      'exception.stacktrace': hasStack ? detail : undefined,
    });
  });

  it('have no empty or repeated key, and lose no value', async () => {
    const attributes = await attributesOf({
      '': 1,
      _: 2,
      'url.path': 3,
      'app.url.path': 4,
      nested: { '': 5 },
    });
    expect(attributes.map(({ key }) => key)).toEqual(['_', '__', 'app.url.path', 'app.url.path_', 'nested']);
    expect(attributes[4].value.kvlistValue.values).toEqual([{ key: '_', value: { intValue: '5' } }]);
  });

  it("stay within protobuf's depth, with the rest as JSON", async () => {
    const attributes = await attributesOf({
      error_data: JSON.parse(`${'{"a":'.repeat(60)}"end"${'}'.repeat(60)}`),
    });
    expect(depthOf(attributes)).toBeLessThan(90);
    expect(JSON.stringify(attributes)).toContain('\\"end\\"');
  });

  it('keep whole durations as doubles, and counts as integers', async () => {
    const event = {
      type: 'late_result',
      busy_time: 1,
      calls: [{ count: 2, time: 3 }],
      job: { attempt: 4, wait_time: 5 },
      time: 6,
    };
    expect(JSON.stringify(await attributesOf(event)).match(/(?:int|double)Value/g)).toEqual(
      ['double', 'int', 'double', 'int', 'double', 'int'].map((type) => `${type}Value`),
    );
  });
});

describe('OTLP and its specification', () => {
  it.each([
    [{ serverId: 'web', serverVersion: '1.4.0' }, ['web', '1.4.0']],
    [{}, ['pod-1', 'latest']],
  ])('ranks the options %j above the environment, and that above the defaults', async (options, expected) => {
    vi.stubEnv('OTEL_RESOURCE_ATTRIBUTES', 'service.instance.id=pod-1,service.version=latest');
    const { url, posts } = await collector();
    await (await start(otlpBackend({ url }), options)).close();
    const resource = plain(posts[0].resource.attributes);
    expect([resource['service.instance.id'], resource['service.version']]).toEqual(expected);
  });

  it.each([
    ['OTEL_SDK_DISABLED', 'TRUE', 0],
    ['OTEL_LOGS_EXPORTER', 'none', 0],
    ['OTEL_SDK_DISABLED', 'false', 2],
  ])('with %s=%s sends %i events', async (name, value, count) => {
    vi.stubEnv(name, value);
    const { url, posts } = await collector();
    await (await start(otlpBackend({ url }))).close();
    expect(posts.flatMap((post) => post.records)).toHaveLength(count);
  });

  it('reports a partial success, and does not send it again although all were rejected', async () => {
    const notices = captureNotices();
    const { url, replies } = await collector();
    replies.push(
      [200, { partialSuccess: { errorMessage: 'deprecated' } }],
      [200, { partialSuccess: { rejectedLogRecords: 2, errorMessage: 'old' } }],
    );
    const { log, written } = await start(otlpBackend({ url }));
    await log.flush();
    for (const name of ['a', 'b']) log.run(name, () => undefined);
    expect(await written('events_dropped')).toMatchObject([{ count: 2 }]);
    expect(notices).toEqual([
      expect.stringContaining('warns: deprecated'),
      expect.stringContaining('rejected a part of a batch: old'),
    ]);
  });

  it.each([400, 413])('splits a batch after a %i', async (status) => {
    const { url, posts, replies } = await collector();
    const { log, written } = await start(otlpBackend({ url }));
    await log.flush();
    replies.push([status]);
    for (const name of ['a', 'b', 'c']) log.run(name, () => undefined);
    expect(await written('events_dropped')).toEqual([]);
    expect(posts.map((post) => post.records.length)).toEqual([1, 3, 2, 1]);
  });

  it('gives each application that shares a backend its own resource, and works again after a stop', async () => {
    const { url, posts } = await collector();
    const backend = otlpBackend({ url });
    const apps = [await start(backend, { serverId: 'a' }), await start(backend, { serverId: 'b' })];
    for (const app of apps) await app.close();
    await (await start(backend, { serverId: 'c' })).close();
    const senders = posts.flatMap((post) =>
      post.records.map(() => plain(post.resource.attributes)['service.instance.id']),
    );
    expect(senders.toSorted().join('')).toBe('aabbcc');
  });
});
