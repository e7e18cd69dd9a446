import { createTestLog } from 'nestjs-jhalog/testing';
import { describe, expect, it } from 'vitest';
import { fail } from '../support/handler.js';
import { base64, craftJwt, eventWith } from '../support/line.js';
import { bootHandler } from '../support/handler.js';

const MASK = '[REDACTED]';
const words = (list: string) => list.trim().split(/\s+/);

describe('by key', () => {
  it.each(
    words(`password PASSWORD passwd pwd pass db_pass newPassword password_confirmation passwordHash password2 dbpassword
      token accessToken refresh_token id-token X-API-Key apiKey APIKey api_keys client_secret secrets SecretAccessKey
      authorization Proxy-Authorization cookie set-cookie cookies credentials privateKey private_key_pem sessionId
      X-CSRF-Token jwt otp pin cvv cardNumber ssn auth recoveryCodes user[password] connect.sid`),
  )('masks %s at any depth', async (key) => {
    const { outer } = await eventWith({ outer: { [key]: 'FAKE', list: [new Map([[key, 'FAKE']])] } });
    expect(outer).toEqual({ [key]: MASK, list: [{ [key]: MASK }] });
  });

  it('masks numbers and whole objects too', async () => {
    expect(await eventWith({ pin: 1234, credentials: { user: 'a' }, tokens: ['FAKE'] })).toMatchObject({
      pin: MASK,
      credentials: MASK,
      tokens: MASK,
    });
  });

  it('leaves ordinary keys alone', async () => {
    const keys =
      words(`token_count tokenType author authority authorized authenticated passenger compass bypass boarding_pass
      password_changed_at passwordPolicy secretary secret_name cookie_consent key keyboard cacheKey idempotency_key
      public_key primaryKey shipping spinner mapping opinion session_length nextPageToken continuationToken code tokenizer`);
    const fields = {
      ...Object.fromEntries(keys.map((key) => [key, 'plain'])),
      max_tokens: 512,
      has_password: true,
      nested: { auth: { user: 'a' } },
    };
    expect(await eventWith(fields)).toMatchObject(fields);
  });
});

describe('by shape', () => {
  it.each([
    [`sent ${craftJwt({ alg: 'HS256' }, { sub: '1' })} twice`, `sent ${MASK} twice`],
    [`unsigned ${craftJwt({ alg: 'none' }, { sub: '1' }, '')}`, `unsigned ${MASK}`],
    ['header was Bearer FAKE.1-_~', `header was Bearer ${MASK}`],
    ['Bearer abcdef', `Bearer ${MASK}`],
    [`got basic ${base64('a:b')}`, `got basic ${MASK}`],
    ['cannot reach postgres://app:FAKE@db/x', `cannot reach postgres://app:${MASK}@db/x`],
    ['redis://:FA@KE@cache:6379', `redis://:${MASK}@cache:6379`],
    ['amqp://app:FA/KE@mq', `amqp://app:${MASK}@mq`],
    ['https://0123456789abcdefFAKE01@git.test/x', `https://${MASK}@git.test/x`],
    ['GET /a?page=2&access_token=FAKE&b=1', `GET /a?page=2&access_token=${MASK}&b=1`],
    [
      '/a?key=FAKE&X-Amz-Signature=FAKE&code=FAKEFAKEFAKE1',
      `/a?key=${MASK}&X-Amz-Signature=${MASK}&code=${MASK}`,
    ],
    ['user%5Bpassword%5D=FAKE&a=1', `user%5Bpassword%5D=${MASK}&a=1`],
    ['{"user":"a","password":"FA\\"KE","pin":1234}', `{"user":"a","password":"${MASK}","pin":${MASK}}`],
    ['"{\\"token\\":\\"FAKE\\",\\"a\\":1}"', `"{\\"token\\":\\"${MASK}\\",\\"a\\":1}"`],
    ["{ secret: 'FA KE' }", `{ secret: '${MASK}' }`],
    ['Cookie: a=FAKE; b=FAKE\nHost: x', `Cookie: ${MASK}\nHost: x`],
    ['Authorization: Token FAKE\r\nHost: x', `Authorization: ${MASK}\r\nHost: x`],
    ['authorization: token fake', `authorization: ${MASK}`],
    ['authorization: negotiate FAKE1 was refused', `authorization: ${MASK}`],
    ['Authorization: bearer fakesecret\nHost: x', `Authorization: ${MASK}\nHost: x`],
    ['cookie: connect.sid=FAKE; remember=FAKE', `cookie: ${MASK}`],
    ['postgres://app:123#FAKE@db/x', `postgres://app:${MASK}@db/x`],
    ['postgres://app:2024/FAKE@db', `postgres://app:${MASK}@db`],
    ['mysql://app:a@b/FAKE@db', `mysql://app:${MASK}@db`],
    ['https://app:FAKE@api.test/users/a@b', `https://app:${MASK}@api.test/users/a@b`],
    ['cvv: 403', `cvv: ${MASK}`],
    ['x-api-key: FAKE123', `x-api-key: ${MASK}`],
    ['a\n-----BEGIN RSA PRIVATE KEY-----\nFAKE\n-----END RSA PRIVATE KEY-----\nb', `a\n${MASK}\nb`],
    ['-----BEGIN PRIVATE KEY-----\nFAKE', MASK],
    [`with ${['sk', 'test', 'FAKEFAKE1'].join('_')}.`, `with ${MASK}.`],
  ])('masks %j', async (text, expected) => {
    expect((await eventWith({ text })).text).toBe(expected);
  });

  it.each([
    'Bearer token is missing',
    'Bearer authentication required',
    'the bearer of bad news',
    'Basic plan upgraded',
    'basic authentication failed',
    'Basic realm="orders"',
    'Invalid token: expired',
    'cannot refresh the token: ECONNREFUSED',
    'bad token: TokenExpiredError: jwt expired',
    'cannot read the secret: 403',
    'authorization: bearer token is missing',
    'postgres://db:5432/app?user=a@b.test',
    'authorization: denied for this user',
    'password must be longer than 8 characters',
    'token_count=5 max_tokens=512 author=Ann',
    'http://localhost:3000/users/a@b.test',
    'http://[::1]:80/a@b',
    'git+ssh://git@host.test:22/repo',
    'https://shop.test/search?q=teapot&code=US&page=2',
    'mailto:ann@example.test at 12:30:45',
    `cursor ${base64('{"id":12345}')}`,
    '-----BEGIN PUBLIC KEY-----',
    'Mozilla/5.0 (X11; Linux x86_64; rv:109.0) Gecko/20100101 Firefox/115.0',
    '    at verify (/app/src/auth/token.ts:12:5)\n    at /app/token:12:5',
  ])('leaves %j alone', async (text) => {
    expect((await eventWith({ text })).text).toBe(text);
  });

  it('takes an error given in place of fields as the field `error`, without its own members', async () => {
    const error = Object.assign(new Error('refused'), { config: { data: 'FAKE' } });
    const event = await eventWith(error);
    expect(event.error.message).toBe('refused');
    expect(JSON.stringify(event)).not.toContain('FAKE');
  });

  it('does the same with the details of a security event', async () => {
    const log = createTestLog();
    const error = Object.assign(new Error('refused'), { config: { data: 'FAKE' } });
    const event = await log.record(() => log.service.security('authz_fail', error));
    expect(event.security_events).toMatchObject([{ event: 'authz_fail', error: { message: 'refused' } }]);
    expect(JSON.stringify(event)).not.toContain('FAKE');
  });

  it.each([
    [10n ** 20n, '100000000000000000000'],
    [{ toJSON: () => '507f1f77' }, '507f1f77'],
  ])('writes the id %s without quotes of its own', async (client_id, expected) => {
    expect(await eventWith({ client_id })).toMatchObject({ client_id: expected });
  });

  it('masks a secret that is used as a key', async () => {
    expect((await eventWith({ seen: { [craftJwt({ alg: 'HS256' }, {})]: 1 } })).seen).toEqual({ [MASK]: 1 });
  });
});

describe('the redact option', () => {
  it('adds keys and patterns to the built-in ones, but never touches the id', async () => {
    const redact = { keys: ['bank_account', /^x_/, 'id'], patterns: [/acme_\w+/, /[\da-f]{8}-/y] };
    const event = await eventWith(
      { BankAccount: 'FAKE', x_y: 'FAKE', text: 'acme_1 and acme_2', password: 'FAKE' },
      { redact },
    );
    expect(event).toMatchObject({
      BankAccount: MASK,
      x_y: MASK,
      text: `${MASK} and ${MASK}`,
      password: MASK,
    });
    expect(event.id).toHaveLength(36);
  });

  it("leaves the ids that join a chain alone, but not the application's own root_id", async () => {
    const { service, record, events } = createTestLog({ redact: { patterns: [/[\da-f]{8}-/] } });
    const root = await record(() =>
      service.run('child', () => {
        service.set({ root_id: 'abcdef12-x' });
        service.run('grandchild', () => undefined);
      }),
    );
    expect(events.slice(0, 2).map((event) => event.root_id)).toEqual([root!.id, `${MASK}x`]);
  });

  it('leaves a stub of the event if a pattern throws', async () => {
    const broken = Object.assign(/x/, { [Symbol.search]: fail(new RangeError('too complex')) });
    const log = createTestLog({ redact: { keys: [broken] } });
    expect(await log.record(() => log.service.set({ plan: 'pro' }))).toMatchObject({
      type: 'task',
      truncated: true,
    });
  });

  it("keeps a request's status in that stub, and none of its text", async () => {
    const search = (name: string) => (name === 'plan' ? fail(new RangeError('too complex'))() : -1);
    const broken = Object.assign(/x/, { [Symbol.search]: search });
    const { call } = await bootHandler('express', (log) => log.set({ plan: 'pro' }), {
      redact: { keys: [broken] },
    });
    expect((await call('/reset')).event).toMatchObject({
      method: 'GET',
      path: MASK,
      status_code: 200,
      truncated: true,
    });
  });

  it('false turns it off', async () => {
    const fields = { password: 'plain', text: 'Bearer plain1' };
    expect(await eventWith(fields, { redact: false })).toMatchObject(fields);
  });
});
