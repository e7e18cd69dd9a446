import { Readable } from 'node:stream';
import { NotFoundException, StreamableFile } from '@nestjs/common';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { captureNotices, PLATFORMS } from '../support/app.js';
import { sleep } from '../support/client.js';
import { bootHandler, fail } from '../support/handler.js';

const MASK = '[REDACTED]';

describe.each(PLATFORMS)('on %s', (platform) => {
  it('sampling keeps errors, slow requests, creations and security events, and marks what chance kept', async () => {
    const routes = {
      plain: () => undefined,
      error: fail(new NotFoundException()),
      slow: () => sleep(600),
      created: (log) => log.created('a'),
      security: (log) => log.security('authz_admin'),
    };
    const { send, written } = await bootHandler(platform, (log, { params }) => routes[params.name](log), {
      sampleRate: 0.25,
      keepSlowerThan: 0.5,
    });
    const random = vi.spyOn(Math, 'random').mockReturnValue(0.26);
    onTestFinished(() => random.mockRestore());
    for (const name of Object.keys(routes)) await send(`/${name}`);
    await written();
    random.mockReturnValue(0.24);
    await send('/plain');
    expect((await written()).map((event) => [event.path, event.sample_rate])).toEqual([
      ...['/error', '/slow', '/created', '/security'].map((path) => [path, undefined]),
      ['/plain', 0.25],
    ]);
  });

  it('capture adds the query, chosen headers and the body, redacted and bounded', async () => {
    const capture = {
      query: true,
      headers: ['Accept', 'authorization', 'cookie', 'absent'],
      body: true,
      responseSize: true,
    };
    const { call } = await bootHandler(platform, (log) => (log.set({ query: 'forged' }), 'é'), { capture });
    const headers = { accept: 'a/b', authorization: 'Custom FAKE', cookie: 'a=FAKE', other: 'x' };
    const { event } = await call('/?q=a+b&q=c&token=FAKE&sig=FAKE', {
      headers,
      json: { user: { name: 'ann', password: 'FAKE' } },
    });
    expect([event.query, event.request_headers, event.request_body, event.response_size]).toEqual([
      { q: ['a b', 'c'], token: MASK, sig: MASK },
      { accept: 'a/b', authorization: MASK, cookie: MASK },
      { user: { name: 'ann', password: MASK } },
      2,
    ]);
    expect((await call('/', { json: { text: 'a'.repeat(90_000) } })).event.truncated).toBe(true);
    const { event: bare } = await call('/', { method: 'HEAD' });
    expect([bare.query, bare.request_headers, bare.request_body, bare.response_size]).toEqual([
      undefined,
      undefined,
      undefined,
      0,
    ]);
  });

  it('capture measures a stream', async () => {
    const handle = () => new StreamableFile(Readable.from([Buffer.alloc(70_000), Buffer.alloc(5)]));
    const { call } = await bootHandler(platform, handle, { capture: { responseSize: true } });
    expect((await call('/')).event.response_size).toBe(70_005);
  });

  it('capture does not get round ipAddressesAllowed', async () => {
    const addresses = {
      'x-forwarded-for': '203.0.113.9',
      forwarded: 'for="[2001:db8::1]"',
      'cf-connecting-ip': 'hidden',
      'x-edge': 'a=203.0.113.9:443',
    };
    const harmless = { 'user-agent': 'Chrome/120.0.0.0', 'x-forwarded-proto': 'https', 'x-zip': '12345' };
    const headers = { ...addresses, ...harmless };
    const captured = async (ipAddressesAllowed: boolean) => {
      const { call } = await bootHandler(platform, () => 'ok', {
        ipAddressesAllowed,
        capture: { headers: Object.keys(headers) },
      });
      return (await call('/', { headers })).event.request_headers;
    };
    expect(await captured(false)).toEqual({
      ...Object.fromEntries(Object.keys(addresses).map((name) => [name, MASK])),
      ...harmless,
    });
    expect(await captured(true)).toEqual(headers);
  });

  it("beforeEmit sees the platform's objects and the outcome, adds fields before redaction, and can cancel", async () => {
    const beforeEmit = (event, request, response) => {
      if (event.get('path') === '/hidden') event.cancel();
      event.set({
        name: request.params.name,
        type_sent: response.getHeader('content-type'),
        seen: event.get('status_code'),
        token: 'FAKE',
      });
      event.set('level', 'warning');
      event.security('authz_admin');
    };
    const { send, written } = await bootHandler(platform, () => ({}), { beforeEmit });
    await send('/hidden');
    await send('/shown');
    expect(await written()).toMatchObject([
      {
        name: 'shown',
        type_sent: expect.stringContaining('json'),
        seen: 200,
        token: MASK,
        level: 'warning',
        security_events: [{ event: 'authz_admin' }],
      },
    ]);
  });

  it.each([fail(new Error('hook broke')), () => Promise.reject(new Error('hook broke'))])(
    'a beforeEmit that fails costs neither event nor request',
    async (beforeEmit) => {
      const notices = captureNotices();
      const { call } = await bootHandler(platform, () => 'ok', { beforeEmit });
      for (const { text, event } of [await call('/'), await call('/')])
        expect([text, event.status_code]).toEqual(['ok', 200]);
      expect(notices).toEqual([expect.stringContaining('hook broke')]);
    },
  );
});
