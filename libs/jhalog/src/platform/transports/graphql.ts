import { DiscoveryService, type ModulesContainer } from '@nestjs/core';
import { currentEvent } from '../../events/pending-event.js';
import { recordOperation, recordResultErrors } from '../../http/graphql.js';
import { RequestEvent } from '../../http/request-event.js';
import { read, readString } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { importOptional } from '../import-optional.js';
import { requestEventOf } from '../server/response-watcher.js';
import { wrapMethod } from '../wrap-method.js';

// Nest runs no filter for a field's resolver, and GraphQL raises errors of its own. So errors are taken from the
// result that the client gets, through each server's own plugin or hook.

interface Operation {
  readonly kind?: string;
  readonly operation?: string;
  readonly name?: { readonly value: string };
}

type Options = Record<string, unknown>;
type Start = (this: object, options: Options) => Promise<void>;
type ErrorFormatter = (result: { errors: unknown[] }, context: unknown) => unknown;

interface MercuriusApp {
  readonly graphql?: { addHook?(name: string, hook: (...args: never[]) => void): void };
  addHook(name: 'onError', hook: (request: unknown, reply: unknown, error: unknown) => Promise<void>): void;
}

const LOST = "events have only the GraphQL errors that pass Nest's exception filters";

function currentRequest(): RequestEvent | undefined {
  const event = currentEvent();
  return event instanceof RequestEvent ? event : undefined;
}

const APOLLO_PLUGIN = {
  async requestDidStart() {
    const event = currentRequest();
    if (!event) return undefined;
    return {
      didResolveOperation: async ({ operation }: { operation?: Operation }) =>
        recordOperation(event, operation),
      didEncounterErrors: async ({ errors }: { errors: readonly unknown[] }) =>
        recordResultErrors(event, errors),
    };
  },
  contextCreationDidFail: async ({ error }: { error: unknown }) => recordFailure(error),
  invalidRequestWasReceived: async ({ error }: { error: unknown }) => recordFailure(error),
  unexpectedErrorProcessingRequest: async ({ error }: { error: unknown }) => recordFailure(error),
};

function recordFailure(error: unknown): void {
  const event = currentRequest();
  if (event) recordResultErrors(event, [error]);
}

const withApolloPlugin = (options: Options = {}): Options => ({
  ...options,
  plugins: [...((options['plugins'] as unknown[] | undefined) ?? []), APOLLO_PLUGIN],
});

const startApollo =
  (isGateway: boolean) =>
  (start: Start): Start =>
    function (options) {
      // The gateway's driver keeps the server's options one level down.
      const server = options['server'] as Options | undefined;
      return start.call(
        this,
        isGateway ? { ...options, server: withApolloPlugin(server) } : withApolloPlugin(options),
      );
    };

const eventOfMercurius = (context: unknown): RequestEvent | undefined =>
  requestEventOf(read(context, 'reply')) ?? currentRequest();

function recordMercuriusOperation(
  _schema: unknown,
  document: { definitions: Operation[] },
  context: unknown,
): void {
  const event = eventOfMercurius(context);
  if (!event) return;
  const wanted = ['body', 'query']
    .map((part) => readString(event.details.member(part), 'operationName'))
    .find(Boolean);
  for (const operation of document.definitions) {
    if (operation.kind === 'OperationDefinition' && (!wanted || operation.name?.value === wanted))
      recordOperation(event, operation);
  }
}

async function loadDefaultErrorFormatter(): Promise<unknown> {
  return read(read(await importOptional('mercurius'), 'default'), 'defaultErrorFormatter');
}

/** Mercurius's hooks get errors only as JSON, without their stacks. Its `errorFormatter` gets them as they were thrown. */
const startMercurius =
  (app: () => unknown, check: BootCheck) =>
  (start: Start): Start =>
    async function (options) {
      const format = (options['errorFormatter'] ?? (await loadDefaultErrorFormatter())) as
        ErrorFormatter | undefined;
      if (!check.has(format, "Mercurius's defaultErrorFormatter", LOST)) return start.call(this, options);
      const errorFormatter: ErrorFormatter = (result, context) => {
        const event = eventOfMercurius(context);
        if (event) recordResultErrors(event, result.errors.flatMap(mercuriusErrors));
        return format!(result, context);
      };
      // When the context fails, so does Mercurius's error handler, before it gets to the formatter.
      (app() as MercuriusApp).addHook('onError', async (_request, reply, error) => {
        const event = requestEventOf(reply);
        if (event && event.details.route === (options['path'] ?? '/graphql'))
          recordResultErrors(event, mercuriusErrors(error));
      });
      await start.call(this, { ...options, errorFormatter });
      (app() as MercuriusApp).graphql?.addHook?.(
        'preExecution',
        async (...args: Parameters<typeof recordMercuriusOperation>) => recordMercuriusOperation(...args),
      );
    };

/** Mercurius wraps what is thrown outside a resolver, and lists the errors of an invalid query inside one of its own. */
function mercuriusErrors(error: unknown): unknown[] {
  const original = read(error, 'originalError') ?? error;
  const listed = read(original, 'errors');
  if (Array.isArray(listed) && readString(original, 'code')?.startsWith('MER_')) return listed;
  return [read(error, 'path') === undefined ? original : error];
}

function classNamesOf(type: unknown): string[] {
  const name = typeof type === 'function' ? type.name : '';
  return name ? [name, ...classNamesOf(Object.getPrototypeOf(type))] : [];
}

/** Called before `GraphQLModule` starts its driver. The classes are known by name, so that none is imported. */
export function attachToGraphql(
  modules: ModulesContainer,
  platformInstance: () => unknown,
  check: BootCheck,
): void {
  const providers = new DiscoveryService(modules).getProviders();
  const drivers = providers.filter(({ token }) => readString(token, 'name') === 'AbstractGraphQLDriver');
  const usesGraphql = providers.some(({ token }) => token === 'GqlModuleOptions');
  check.has(!usesGraphql || drivers.length > 0, "The name of Nest's AbstractGraphQLDriver", LOST);
  for (const { instance } of drivers) {
    const names = classNamesOf(read(instance, 'constructor'));
    const isKind = (prefix: string): boolean => names.some((name) => name.startsWith(prefix));
    const wrap = isKind('Apollo')
      ? startApollo(isKind('ApolloGateway'))
      : isKind('Mercurius') && startMercurius(platformInstance, check);
    check.has(
      wrap && wrapMethod(instance, 'start', wrap),
      `A hook for the results of the GraphQL driver ${names[0]}`,
      LOST,
    );
  }
}
