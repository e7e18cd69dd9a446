import type { ArgumentsHost } from '@nestjs/common';
import { isUnexpected } from '../errors/error-status.js';
import { currentEvent } from '../events/pending-event.js';
import { isInvalidGraphqlResult, unwrapThrownValue } from '../platform/libraries/error-wording.js';
import type { HandlerRef } from '../platform/nest/metadata.js';
import { requestEventOf } from '../platform/server/response-watcher.js';
import { read, readString } from '../utils/safe-read.js';
import { RequestEvent } from './request-event.js';

export function recordOperation(event: RequestEvent, operation: unknown): void {
  event.details.onGraphqlOperation({
    name: readString(read(operation, 'name'), 'value'),
    type: readString(operation, 'operation'),
  });
}

/** The event of the request that a resolver runs for, given the resolver's arguments. */
export function requestEventOfResolver(args: readonly unknown[]): RequestEvent | undefined {
  // A reference resolver has no `args` before its context.
  const context = args.at(-2);
  const event = requestEventOf(read(context, 'req') ?? read(context, 'reply')) ?? currentEvent();
  if (!(event instanceof RequestEvent)) return undefined;
  if (event.details.graphql?.type === undefined) recordOperation(event, read(args.at(-1), 'operation'));
  return event;
}

/** The request that a guard or filter runs for, over HTTP or GraphQL. */
export function requestEventOfHost(host: ArgumentsHost): RequestEvent | undefined {
  const type = host.getType<string>();
  if (type === 'graphql') return requestEventOfResolver(host.getArgs());
  return type === 'http' ? requestEventOf(host.getArgByIndex(1)) : undefined;
}

export async function callResolver(
  event: RequestEvent,
  resolver: HandlerRef,
  call: () => Promise<unknown>,
): Promise<unknown> {
  event.onHandlerStarting();
  event.onResolver(resolver);
  try {
    return await call();
  } catch (error) {
    event.onResolver(resolver);
    event.recordError(error);
    throw error;
  }
}

/** A `GraphQLError` is thrown on purpose, like an `HttpException`, unless it reports a resolver's invalid result. */
function isFault(error: unknown): boolean {
  if (read(error, Symbol.toStringTag) === 'GraphQLError') return isInvalidGraphqlResult(error);
  // Mercurius's `ErrorWithProps` and its like say what the client is to be told.
  return isUnexpected(error) && read(error, 'extensions') === undefined;
}

/** For an error that no filter of the application's has answered. */
export function recordResolverError(event: RequestEvent, error: unknown): void {
  event.recordError(error);
  if (isFault(error)) event.onUnhandledError(error);
}

/** For each request, its resolvers' errors that have reached a filter, and what the filters made of them. */
const filtered = new WeakMap<RequestEvent, Set<unknown>>();

/** What a filter makes of an error comes back in the GraphQL result, where it must not count a second time. */
export function runResolverFilter(event: RequestEvent, error: unknown, runFilter: () => unknown): unknown {
  const known = filtered.get(event) ?? new Set();
  filtered.set(event, known.add(error));
  const remember = (result: unknown): unknown => (known.add(result), result);
  const rethrow = (thrown: unknown): never => {
    throw remember(thrown);
  };
  try {
    const result = runFilter();
    return result instanceof Promise ? result.then(remember, rethrow) : remember(result);
  } catch (thrown) {
    return rethrow(thrown);
  }
}

/** Takes the errors of a GraphQL result. Those that have passed the exception filters are known already. */
export function recordResultErrors(event: RequestEvent, errors: readonly unknown[]): void {
  recordOperation(event, undefined);
  for (const error of errors) {
    let original = error;
    while (read(original, 'originalError') !== undefined && read(original, 'path') !== undefined)
      original = read(original, 'originalError');
    original = unwrapThrownValue(original);
    if (!filtered.get(event)?.has(original)) recordResolverError(event, original);
  }
}
