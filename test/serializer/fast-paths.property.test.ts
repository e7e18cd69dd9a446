import * as fc from 'fast-check';
import { expect, it } from 'vitest';
import { searchesFor } from '../../libs/jhalog/src/serializer/field-rules.js';
import { QuickLine } from '../../libs/jhalog/src/serializer/quick-line.js';
import { Redactor } from '../../libs/jhalog/src/redaction/redactor.js';
import { Serializer } from '../../libs/jhalog/src/serializer/serializer.js';
import { IsoDates } from '../../libs/jhalog/src/utils/time.js';
import { anything, limits } from '../support/values.js';

it('the fast path writes what the general path does, whatever came before', () => {
  const names = fc.oneof(
    {
      weight: 5,
      arbitrary: fc.constantFrom(
        'id',
        'route',
        'client_user_agent',
        'iss',
        'a',
        'b',
        'token',
        'tokens',
        'auth',
        'name',
        'value',
        'message',
        'security_events',
        'rawHeaders',
        'toString',
        '__proto__',
      ),
    },
    fc.string(),
  );
  const scalars = fc.oneof(
    fc.constantFrom(
      'Bearer abc123',
      'acme_1',
      `a token=${'x'.repeat(150)}`,
      'same',
      'password',
      '--token',
      'a known1234',
      new Date(0),
      'é☃"\n',
      0,
      -0,
      7,
      true,
      null,
      undefined,
    ),
    fc.string(),
    fc.double(),
  );
  const values = fc.oneof(
    { weight: 6, arbitrary: scalars },
    { weight: 3, arbitrary: fc.anything({ key: names, values: [scalars], maxKeys: 3 }) },
    anything,
  );
  const fields = fc.dictionary(names, values, { maxKeys: 4 });
  let quickLines = 0;
  const property = fc.property(
    fc.array(fc.tuple(fields, fields)),
    limits,
    fc.constantFrom<any>({}, false, { keys: ['b'], patterns: [/acme_\d/] }),
    fields,
    fc.constantFrom(undefined, ['known1234', 'same']),
    (events, limit, redact, defaults, secrets) => {
      const defaultFields = new Map(Object.entries(defaults).slice(0, 1));
      const searches = secrets && redact ? searchesFor(secrets) : undefined;
      const serializer = new Serializer(new Redactor(redact), limit, defaultFields);
      const quick = new QuickLine(new Redactor(redact), limit, defaultFields);
      for (const [core, custom] of events) {
        const event = [core, new Map(Object.entries(custom))] as const;
        expect(serializer.line(...event, secrets)).toBe(serializer.generalLine(...event, searches));
        if (quick.of(...event, searches)) quickLines++;
      }
    },
  );
  fc.assert(property, { seed: 10, numRuns: 1500 });
  expect(quickLines).toBeGreaterThan(1000);
});

it('a production event takes the fast path, also with a secret name and known secrets', () => {
  const quick = new QuickLine(new Redactor({}), 65_536, new Map([['service', 'orders']]));
  const core = { type: 'access', auth: { scheme: 'bearer', claims: { sub: '1', aud: ['a'] } } };
  const custom = new Map(
    Object.entries({ order: { at: new Date(0), coupon: null, pin: 1234 }, password: 'FAKE' }),
  );
  expect(JSON.parse(quick.of(core, custom, searchesFor(['known1234']))!)).toEqual({
    ...core,
    service: 'orders',
    order: { at: '1970-01-01T00:00:00.000Z', coupon: null, pin: '[REDACTED]' },
    password: '[REDACTED]',
  });
});

it('a date from the cache is the one that toISOString gives', () => {
  const property = fc.property(
    fc.integer({ min: 0, max: 4e12 }),
    fc.array(fc.integer({ min: -1500, max: 1500 })),
    (start, steps) => {
      const dates = new IsoDates();
      for (const step of [0, 0, ...steps])
        expect(dates.of(start + step)).toBe(new Date(start + step).toISOString());
    },
  );
  fc.assert(property, { seed: 11 });
});
