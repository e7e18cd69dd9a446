import { Injectable, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { JhalogModule } from 'nestjs-jhalog';
import { memoryBackend } from 'nestjs-jhalog/testing';
import { describe, expect, it } from 'vitest';
import { boot } from '../support/app.js';
import { sleep } from '../support/client.js';
import { bootHandler } from '../support/handler.js';

const compile = (...imports) => Test.createTestingModule({ imports }).compile();

describe('options', () => {
  it.each([
    [{ request_timeout: 5 }, /`request_timeout` \(5\); did you mean `requestTimeout`/],
    [{ ignoredPath: ['/a'] }, /did you mean `ignorePaths`/],
    [{ zzz: 1 }, /unknown option `zzz`.*the options are .*backend/],
    [{ requestTimeout: -1 }, /`requestTimeout` must be .* but is -1\. For example: requestTimeout: 30/],
    [{ requestTimeout: '30s' }, /`requestTimeout`.*'30s'/],
    [{ requestTimeout: Number.NaN }, /`requestTimeout`.*NaN/],
    [{ requestTimeout: null }, /`requestTimeout`.*null/],
    [{ level: 'loud' }, /`level`.*'loud'.*level: 'warning'/],
    [{ ipAddressesAllowed: 'maybe' }, /`ipAddressesAllowed` must be true or false/],
    [{ backend: 'syslog' }, /`backend`.*'syslog'/],
    [{ backend: [] }, /`backend`/],
    [{ backend: { name: 'x' } }, /`backend`.*name and write/],
    [{ backend: { name: 'x', write() {}, maxBatch: { count: 0 } } }, /`backend`/],
    [{ ignorePaths: [5] }, /`ignorePaths`.*\[ 5 \]/],
    [{ requestIdHeader: 'a b' }, /`requestIdHeader`/],
    [{ sampleRate: 2 }, /`sampleRate`.*from 0 to 1/],
    [{ maxEventSize: 10 }, /`maxEventSize`.*at least 512/],
    [{ defaultFields: { status_code: 1 } }, /`defaultFields`.*without `status_code`/],
    [{ exceptionHandlers: [404] }, /`exceptionHandlers`/],
    [{ redact: { key: ['a'] } }, /did you mean `redact.keys`/],
    [{ redact: { patterns: ['a'] } }, /`redact.patterns`.*RegExp/],
    [{ capture: { headers: true } }, /`capture.headers`/],
    [{ alerts: { rules: [{ name: 'mine', threshold: 1, window: 1 }] } }, /`alerts.rules\[0\].key`/],
    [{ alerts: { store: {} } }, /`alerts.store`.*redisAlertStore/],
    [{ fingerprintSecret: 123_456 }, /`fingerprintSecret`.*but is a number\./],
    ['stdout', /must be an object/],
  ])('%j stops the boot', async (options: any, message) => {
    await expect(compile(JhalogModule.forRoot(options))).rejects.toThrow(message);
  });

  it('mean what they say as they come out of the environment', async () => {
    const { call, send, written } = await bootHandler(
      'express',
      (_, { params }) => params.name && sleep(2000),
      {
        requestTimeout: ' 0.1 ',
        forwardRequestId: 'false',
        ipAddressesAllowed: 'TRUE',
        ignorePaths: '/health, /ready',
        level: 'WARN',
        serverId: '',
        sampleRate: undefined,
        alerts: 'off',
      },
    );
    await send('/');
    await send('/ready');
    const { event } = await call('/slow', { headers: { 'x-request-id': 'theirs' } });
    expect(event).toMatchObject({
      status_code: 504,
      client_ip: '127.0.0.1',
      server_id: expect.stringContaining(String(process.pid)),
    });
    expect(event.id).not.toBe('theirs');
    expect(await written()).toHaveLength(1);
  });

  it('warn once about a timeout that looks like milliseconds', async () => {
    const { logger } = await boot('express', { options: { requestTimeout: 30_000 } });
    expect(logger.at('warn')).toEqual([expect.stringMatching(/seconds: did you mean 30\?/)]);
  });

  it.each([
    [{ shutdownTimeout: 5000 }, /`shutdownTimeout` is 5000.*did you mean 5\?/],
    [{ ignorePaths: ['/api/*'] }, /whole path.*RegExp/],
  ])('warn about %j', async (options, warning) => {
    const { logger } = await boot('express', { options });
    expect(logger.at('warn')).toEqual([expect.stringMatching(warning)]);
  });

  it.each(['fingerprintSecert', 'fingerprintKey'])('do not print the value of %s', async (name) => {
    await expect(boot('express', { options: { [name]: 'FAKE' } })).rejects.toThrow(
      /\(a string\); did you mean/,
    );
  });

  it('refuse a second forRoot() in one application', async () => {
    @Module({ imports: [JhalogModule.forRoot()] })
    class FeatureModule {}
    await expect(compile(JhalogModule.forRoot(), FeatureModule)).rejects.toThrow(/imported twice/);
  });
});

describe('forRootAsync()', () => {
  const backend = memoryBackend();
  @Injectable()
  class Factory {
    async createJhalogOptions() {
      return { backend, serverVersion: '2.0.0' };
    }
  }
  @Module({ providers: [Factory], exports: [Factory] })
  class ConfigModule {}

  it.each([
    [
      'useFactory',
      { imports: [ConfigModule], inject: [Factory], useFactory: (factory) => factory.createJhalogOptions() },
    ],
    ['useClass', { useClass: Factory }],
    ['useExisting', { imports: [ConfigModule], useExisting: Factory }],
  ])('takes %s', async (_, options) => {
    backend.clear();
    await (await (await compile(JhalogModule.forRootAsync(options))).init()).close();
    expect(backend.events).toMatchObject([
      { type: 'startup', server_version: '2.0.0' },
      { type: 'shutdown' },
    ]);
  });

  it('says what is missing', async () => {
    expect(() => JhalogModule.forRootAsync({})).toThrow(/exactly one of useFactory/);
    expect(() => JhalogModule.forRootAsync({ useClass: Factory, level: 'info' } as any)).toThrow(
      /no `level`/,
    );
    await expect(compile(JhalogModule.forRootAsync({ useClass: class Empty {} as any }))).rejects.toThrow(
      /Empty needs a method createJhalogOptions/,
    );
  });
});
