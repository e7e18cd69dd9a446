import { ApolloDriver } from '@nestjs/apollo';
import { Module, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { JhalogModule, LogEvent } from 'nestjs-jhalog';
import { memoryBackend } from 'nestjs-jhalog/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createAdapter, PLATFORMS } from '../support/app.js';
import { send, sleep } from '../support/client.js';
import { checkEvents } from '../support/schema.js';

const typeDefs = `type Order { id: Int, total: Int }
  type Query { order: Order, broken: Int, secret: Int, slow: Int }`;

@Resolver('Order')
class OrderResolver {
  @Query() async order() {
    LogEvent.setToContext({ from_order: await sleep(5, true) });
    return { id: 1 };
  }
  @Query() broken() {
    LogEvent.setToContext({ from_broken: true });
    throw new RangeError('resolver failed');
  }
  @Query() @UseGuards({ canActivate: () => false }) secret() {}
  @Query() slow() {
    return sleep(1500);
  }
  @ResolveField() async total() {
    throw new TypeError('field failed');
  }
}

describe.each(PLATFORMS)('GraphQL on %s', (platform) => {
  async function start(withModule: boolean) {
    const backend = memoryBackend();
    const graphql = GraphQLModule.forRoot({
      driver: ApolloDriver,
      typeDefs,
      playground: false,
      includeStacktraceInErrorResponses: false,
    });
    const jhalog = JhalogModule.forRoot({
      backend,
      requestTimeout: ({ url }) => (url!.endsWith('?hurry') ? 0.3 : 50),
    });
    @Module({ imports: withModule ? [jhalog, graphql] : [graphql], providers: [OrderResolver] })
    class AppModule {}
    const app = await NestFactory.create(AppModule, createAdapter(platform), { logger: false });
    onTestFinished(() => app.close());
    const { port } = (await app.listen(0, '127.0.0.1')).address();
    return async (query: string, path = '/graphql') => {
      const { status, json, headers } = await send(port, path, { json: { query } });
      const [event] = withModule ? checkEvents([await backend.waitFor({ id: headers['x-request-id'] })]) : [];
      return { status, json, event };
    };
  }

  it('has one event with the operation, every resolver’s fields and the errors; the answers do not change', async () => {
    const [plain, logged] = [await start(false), await start(true)];
    const cases: [string, object][] = [
      ['{ order { id } }', { level: 'info', graphql_operation_type: 'query' }],
      [
        'query Both { order { id } broken }',
        {
          level: 'critical',
          graphql_operation: 'Both',
          from_order: true,
          from_broken: true,
          error_type: 'RangeError',
        },
      ],
      [
        'query Field { order { total } }',
        { level: 'critical', error_detail: expect.stringContaining('field failed') },
      ],
      [
        'query Two { broken order { total } }',
        { error_detail: expect.stringMatching(/resolver failed[^]+field failed/) },
      ],
      [
        'query Refused { secret }',
        { level: 'warning', graphql_operation: 'Refused', security_events: [{ event: 'authz_fail' }] },
      ],
    ];
    for (const [query, fields] of cases) {
      const { json, event } = await logged(query);
      expect(json).toEqual((await plain(query)).json);
      expect(event).toMatchObject({ status_code: 200, ...fields });
    }
  });

  it('times out like any request', async () => {
    const { status, event } = await (await start(true))('query Slow { slow }', '/graphql?hurry');
    expect([status, event.level]).toEqual([504, 'critical']);
  });
});
