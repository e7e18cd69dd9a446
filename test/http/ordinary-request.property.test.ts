import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { Controller, Post, Req, Res } from '@nestjs/common';
import * as fc from 'fast-check';
import { fileBackend, JhalogModule, LogEventService } from 'nestjs-jhalog';
import { expect, it, onTestFinished, vi } from 'vitest';
import { OrdinaryRequest } from '../../libs/jhalog/src/http/ordinary-request.js';
import { boot, PLATFORMS, rawOf } from '../support/app.js';
import { temporaryFolder } from '../support/child.js';
import { base64, craftJwt } from '../support/line.js';

/** What a handler may do. Those before `object` leave its request an ordinary one. */
const STEPS = {
  field: (log, _, text) => log.set({ note: text, count: text.length / 7, is_long: text.length > 3 }),
  secret: (log, _, text) => log.set({ password: text, link: `https://a/?token=x${text}` }),
  large: (log, _, text) => log.set('large', `${text}-`.repeat(400)),
  shadow: (log, _, text) => log.set({ team: text, route: text, client_user_agent: text, error_detail: text }),
  bind: (log, _, text) => log.bind({ tenant: text }),
  delete: (log) => log.delete('note'),
  path: (log, _, text) => log.set('path', `/${text}`),
  address: (log) => log.set('client_ip', '::ffff:192.0.2.7'),
  user: (_, request, text) => (request.user = { id: text, type: 'admin' }),
  rawUser: (_, request, text) => (rawOf(request).user = text),
  subject: (_, request) => (request.user = { userId: 'a' }),
  payload(_, request, text) {
    const roles = [text];
    request.user = { sub: 'a', iat: 1, jti: text, roles };
    request.afterwards.push(() => roles.push('late'));
  },
  ownClient: (log, _, text) => log.set({ client_id: text, client_jti: text }),
  quote: (log, { headers }) => log.set('error_detail', `Slow for ${headers['x-api-key']}`),
  object(log, request, text) {
    const cart = { text };
    log.set({ cart });
    request.afterwards.push(() => (cart.text = 'late'));
  },
  nestedClaim(_, request, text) {
    const role = { name: text };
    request.user = { sub: 'a', iat: 1, ...(text.length % 2 ? { roles: [role] } : { scope: role }) };
    request.afterwards.push(() => (role.name = 'late'));
  },
  claimWithOwnJson(_, request, text) {
    request.user = { sub: 'a', iat: 1, roles: Object.assign(['late'], { toJSON: () => text }) };
  },
  unreadableClaim(_, request) {
    const { proxy, revoke } = Proxy.revocable([], {});
    revoke();
    request.user = { sub: 'a', iat: 1, roles: proxy };
  },
  level: (log) => log.set('level', 'warning'),
  created: (log, _, text) => log.created(text),
  cancel: (log) => log.cancel(),
  security: (log) => log.security('sensitive_read'),
  login: (log, _, text) => log.authSuccess({ clientId: text }),
  crash(_, __, text) {
    throw Object.assign(new Error(text), { stack: text });
  },
};

@Controller()
class StepsController {
  constructor(private readonly log: LogEventService) {}

  @Post('orders/:id')
  run(@Req() request, @Res() response) {
    const { steps, status } = request.body;
    request.afterwards = [
      () => Object.assign(request.headers, { authorization: 'Bearer late', 'user-agent': 'late' }),
      () => Object.assign(request.user ?? {}, { id: 'late' }),
    ];
    response.status(status);
    rawOf(response).on('close', () => request.afterwards.forEach((change) => change()));
    for (const [name, text] of steps) STEPS[name](this.log, request, text);
    response.send('ok');
  }
}

const mostly = (usual, rare) => fc.oneof({ weight: 7, arbitrary: usual }, rare);
const names = Object.keys(STEPS);
const step = fc.tuple(
  mostly(fc.constantFrom(...names.slice(0, names.indexOf('object'))), fc.constantFrom(...names)),
  fc.string({ unit: 'grapheme', minLength: 1, maxLength: 6 }),
);
const request = fc.record({
  path: mostly(fc.constantFrom('/orders/1', '/orders/%C3%A9?token=abc', '/orders/a/'), fc.constant('/none')),
  json: fc.record({
    steps: fc.array(step, { maxLength: 4 }),
    status: mostly(fc.constantFrom(200, 201, 302, 399), fc.constantFrom(400, 401, 403, 429, 503)),
  }),
  headers: fc.record(
    {
      'user-agent': fc.constantFrom('', 'curl/8', 'bot "é" Bearer abc123def456'),
      'x-forwarded-for': fc.ipV4(),
      traceparent: fc.constantFrom(`00-${'ab'.repeat(16)}-${'cd'.repeat(8)}-01`, 'nonsense'),
    },
    { requiredKeys: [] },
  ),
  credentials: fc.oneof(
    fc.constant({}),
    fc.record(
      {
        authorization: fc.constantFrom(
          `Bearer ${craftJwt({ alg: 'RS256', kid: 'k' }, { sub: 'a', jti: 7, iss: 'https://u:pw12@auth' })}`,
          `Basic ${base64('ann:hunter22')}`,
          'Bearer opaque-1234',
          'Bearer',
        ),
        'x-api-key': fc.constantFrom('key-1234', ''),
      },
      { requiredKeys: [] },
    ),
  ),
});

/** The file is the only backend, so that lines are also made late. */
async function linesOf(platform: string, options, requests) {
  const path = join(temporaryFolder(), 'access.log');
  const { app, send } = await boot(platform, {
    options: false,
    imports: [JhalogModule.forRoot({ ...options, serverId: 'a', backend: fileBackend({ path }) })],
    controllers: [StepsController],
    adapterOptions: { trustProxy: true },
    configure: (booting) => platform === 'express' && booting.set('trust proxy', true),
  });
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  for (const [index, { json, headers, credentials, path: url }] of requests.entries())
    await send(url, { agent, json, headers: { ...headers, ...credentials, 'x-request-id': `r${index}` } });
  await app.get(LogEventService).flush();
  return readFileSync(path, 'utf8')
    .split('\n')
    .filter((line) => line.startsWith('{"type":"access"'));
}

const OPTIONS = [
  {},
  { ipAddressesAllowed: true, defaultFields: { team: 'shop', region: 'eu' } },
  { auth: false, redact: false, maxEventSize: 1024 },
  { redact: { keys: ['tenant'], patterns: [/curl/] }, level: 'warning' },
];

it.each(PLATFORMS.flatMap((platform) => OPTIONS.map((options, seed) => ({ platform, options, seed }))))(
  'on $platform with $options, an ordinary request has the line that the full path writes',
  async ({ platform, options, seed }) => {
    // With the clocks stopped, the two runs have the same dates and durations.
    vi.useFakeTimers({ toFake: ['Date', 'performance'] });
    const taken = vi.spyOn(OrdinaryRequest.prototype, 'level', 'get');
    onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
    const requests = fc.sample(request, { seed, numRuns: 250, unbiased: true });
    const keyed = { fingerprintSecret: 'the-same-in-both-runs', ...options };

    const full = await linesOf(platform, { ...keyed, beforeEmit() {} }, requests);
    expect(taken).not.toHaveBeenCalled();
    expect(full.filter((line) => line.includes('"late"'))).toEqual([]);
    expect(await linesOf(platform, keyed, requests)).toEqual(full);
    expect(new Set(taken.mock.contexts).size).toBeGreaterThan(80);
    expect(full.length).toBeGreaterThan(50);
  },
);
