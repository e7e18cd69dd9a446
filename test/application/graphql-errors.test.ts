import { ApolloDriver, ApolloFederationDriver } from '@nestjs/apollo';
import { Catch, Module, UnauthorizedException, UseFilters, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule, Mutation, Query, ResolveField, ResolveReference, Resolver } from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { GraphQLError } from 'graphql';
import { JhalogModule, SkipAccessLog } from 'nestjs-jhalog';
import { memoryBackend } from 'nestjs-jhalog/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createAdapter } from '../support/app.js';
import { send, sleep } from '../support/client.js';
import { checkEvents } from '../support/schema.js';

const TYPES = `type Order { id: Int, total: Int }
  type Query { fine: Int, order: Order, nonNull: String!, badInt: Int, returned: String, refused: Int, meant: Int, odd: Int, ping: Int }
  type Mutation { pay: Int, refund: Int }`;

@Catch(UnauthorizedException)
class RefusalFilter {
  catch() {
    return new Error('Please sign in');
  }
}

const steps: string[] = [];
const refuse = {
  canActivate(): never {
    throw new UnauthorizedException();
  },
};

@Resolver('Order')
class ShopResolver {
  @Query() fine() {
    return 1;
  }
  @Query() order() {
    return { id: 1 };
  }
  @ResolveField() total() {
    throw new TypeError('field failed');
  }
  @Query() nonNull() {
    return null;
  }
  @Query() badInt() {
    return 'abc';
  }
  @Query() returned() {
    return new RangeError('returned, not thrown');
  }
  @Query() @UseGuards(refuse) @UseFilters(RefusalFilter) refused() {}
  @Query() meant() {
    throw new GraphQLError('Sold out');
  }
  @Query() odd() {
    return Promise.reject('no error object');
  }
  @Query() @SkipAccessLog() @UseGuards(refuse) ping() {}
  @Mutation() pay() {
    return sleep(400, 1);
  }
  @Mutation() refund() {
    return steps.push('refund');
  }
}

async function start(platform: string, graphqlOptions: object, resolver: any = ShopResolver, options = {}) {
  const backend = memoryBackend();
  const context = (given) => {
    if ((given.req ?? given).headers['x-break']) throw new Error('context failed');
    return {};
  };
  @Module({
    imports: [
      JhalogModule.forRoot({ backend, ...options }),
      GraphQLModule.forRoot({ typeDefs: TYPES, context, ...graphqlOptions }),
    ],
    providers: [resolver],
  })
  class AppModule {}
  const app = await NestFactory.create(AppModule, createAdapter(platform), { logger: false });
  onTestFinished(() => app.close());
  const { port } = (await app.listen(0, '127.0.0.1')).address();
  const post = (json: object, headers = {}) => send(port, '/graphql', { json, headers });
  const ask = async (json: object, headers = {}) => {
    const response = await post(json, headers);
    return checkEvents([await backend.waitFor({ id: response.headers['x-request-id'] })])[0];
  };
  return { ask, post, backend };
}

const APOLLO = { driver: ApolloDriver, playground: false, allowBatchedHttpRequests: true };

describe.each([
  ['Apollo', 'express', APOLLO],
  ['Apollo', 'fastify', APOLLO],
  ['Mercurius', 'fastify', { driver: MercuriusDriver, allowBatchedQueries: true }],
])('%s on %s', (_, platform, driver) => {
  it('has every error that the client is told of', async () => {
    const { ask } = await start(platform, driver);
    const cases: [string, string, string][] = [
      ['{ nonNull }', 'critical', 'non-nullable field'],
      ['{ badInt }', 'critical', 'cannot represent'],
      ['{ returned }', 'critical', 'returned, not thrown'],
      ['{ order { total } }', 'critical', 'field failed'],
      ['{ meant }', 'warning', 'Sold out'],
      ['{ unknown }', 'warning', 'Cannot query field'],
      ['{ fine', 'warning', 'Syntax Error'],
    ];
    for (const [query, level, detail] of cases)
      expect({ query, ...(await ask({ query })) }).toMatchObject({
        query,
        level,
        error_detail: expect.stringContaining(detail),
      });
    expect(await ask({ query: '{ fine }' }, { 'x-break': '1' })).toMatchObject({
      level: 'critical',
      error_detail: expect.stringContaining('context failed'),
    });
    expect(await ask({ query: '{ fine meant }' })).toMatchObject({ handler: 'ShopResolver.meant' });
  });

  it('has a thrown value that is no error once, without the wrapper that GraphQL adds', async () => {
    const { ask } = await start(platform, driver);
    expect(await ask({ query: '{ odd }' })).toMatchObject({
      level: 'critical',
      error_detail: 'no error object',
    });
  });

  it("has a refusal that the application's filter took, once", async () => {
    const { ask } = await start(platform, driver);
    expect(
      await ask({ query: 'query Me { refused }' }, { authorization: 'Bearer not-a-token' }),
    ).toMatchObject({
      level: 'warning',
      graphql_operation: 'Me',
      error_detail: 'Unauthorized',
      security_events: [{ event: 'authn_login_fail' }],
    });
  });

  it('shows the mutation of a batch, and not one that is merely in the document', async () => {
    const { ask } = await start(platform, driver);
    const batch = [
      { query: 'query Look { fine }' },
      { query: 'mutation Back { refund }' },
      { query: '{ returned }' },
    ];
    expect(await ask(batch)).toMatchObject({
      graphql_operation: 'Back',
      graphql_operation_type: 'mutation',
      error_type: 'RangeError',
    });
    const query = 'mutation Back { refund } query Look { fine }';
    expect(await ask({ query, operationName: 'Look' })).toMatchObject({ graphql_operation: 'Look' });
  });

  it('follows @SkipAccessLog(), and begins no resolver after the timeout', async () => {
    const { ask, post, backend } = await start(platform, driver, ShopResolver, { requestTimeout: 0.3 });
    await post({ query: '{ ping }' });
    steps.length = 0;
    expect(await ask({ query: 'mutation { pay refund }' })).toMatchObject({
      status_code: 504,
      handler: 'ShopResolver.pay',
    });
    await sleep(400);
    expect(steps).toEqual([]);
    expect(backend.events.filter(({ type }) => type === 'access')).toHaveLength(1);
  });
});

it("has the errors of a federated subgraph's _entities", async () => {
  @Resolver('Order')
  class EntityResolver {
    @ResolveReference() find() {
      throw new RangeError('no such entity');
    }
  }
  const typeDefs = 'type Order @key(fields: "id") { id: Int } type Query { fine: Int }';
  const { ask } = await start(
    'express',
    { driver: ApolloFederationDriver, playground: false, typeDefs },
    EntityResolver,
  );
  const query = '{ _entities(representations: [{ __typename: "Order", id: 1 }]) { __typename } }';
  expect(await ask({ query })).toMatchObject({
    level: 'critical',
    error_type: 'RangeError',
    graphql_operation_type: 'query',
  });
});
