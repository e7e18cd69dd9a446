import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { RequestTracker } from '../../http/request-tracker.js';
import { read, readString } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { keepEventAcrossCallbacks } from './fastify-callbacks.js';
import { FURTHER_SERVERS, REQUEST_CLASS, symbolOf } from './fastify-symbols.js';
import { offerBody } from './response-body.js';
import { isWatched } from './response-watcher.js';

type Listener = (request: IncomingMessage, response: ServerResponse) => void;
type Reply = {
  raw: ServerResponse;
  header(name: string, value: string): unknown;
};
type Request = { raw: IncomingMessage; ip?: string; routeOptions?: { url?: string } };
type Injected = { raw: { req: IncomingMessage; res: ServerResponse }; headers: Record<string, unknown> };
type Then = (onResponse?: (response: Injected) => unknown, onError?: unknown) => Promise<unknown>;

interface Fastify {
  readonly server: Server;
  routing: Listener;
  inject(
    options?: unknown,
    callback?: (error: unknown, response?: Injected) => void,
  ): { then?: Then } | undefined;
  addHook(name: 'onRequest', hook: (request: Request, reply: Reply, done: () => void) => void): void;
  addHook(
    name: 'onSend',
    hook: (request: Request, reply: Reply, payload: unknown, done: () => void) => void,
  ): void;
  addHook(name: 'onRoute', hook: (route: { url: string }) => void): void;
  addHook(name: 'onListen', hook: (done: () => void) => void): void;
}

function privateState(fastify: Fastify, description: string, check: BootCheck, lost: string): () => unknown {
  const key = symbolOf(fastify, description);
  check.has(key, `Fastify's symbol "${description}"`, lost);
  return () => key && read(fastify, key);
}

/** Malformed URLs and CORS preflights are answered before any hook of ours, so the event opens at the server. */
function attachToServers(fastify: Fastify, tracker: RequestTracker, check: BootCheck): void {
  const tracked =
    (listener: Listener): Listener =>
    (request, response) =>
      tracker.track(request, response, () => listener(request, response));
  const attach = (server: Server): void => {
    const listeners = server.listeners('request') as Listener[];
    server.removeAllListeners('request');
    for (const listener of listeners) server.on('request', tracked(listener));
  };

  attach(fastify.server);
  fastify.routing = tracked(fastify.routing);
  // Listening on "localhost" makes one more server for each further address of that name.
  const lost = 'a malformed URL that is sent to a second address of "localhost" gets no event';
  const furtherServers = privateState(fastify, FURTHER_SERVERS, check, lost);
  fastify.addHook('onListen', (done) => {
    for (const server of (furtherServers() ?? []) as Server[]) attach(server);
    done();
  });
}

/** `inject()` passes no server, so a request that it gets answered before any hook is recorded afterwards. */
function attachToInject(fastify: Fastify, tracker: RequestTracker): void {
  const { inject } = fastify;
  const record = <Response extends Injected | undefined>(response: Response): Response => {
    if (!response || isWatched(response.raw.res)) return response;
    const event = tracker.open(response.raw.req, response.raw.res)!;
    response.headers[tracker.settings.requestIdHeader] = event.id;
    event.onHeadersSent(response.raw.res.statusCode, true);
    event.onFinish();
    return response;
  };

  fastify.inject = (options, callback) => {
    const chain = inject.call(
      fastify,
      options,
      callback && ((error, response) => callback(error, record(response))),
    );
    const then = chain?.then?.bind(chain);
    if (!chain || !then) return chain;
    // oxlint-disable-next-line unicorn/no-thenable -- the chain is a thenable already
    chain.then = (onResponse, onError) => then(record).then(onResponse as never, onError as never);
    return chain;
  };
}

export function attachToFastify(
  adapter: AbstractHttpAdapter,
  tracker: RequestTracker,
  check: BootCheck,
): void {
  const fastify = adapter.getInstance<Fastify>();
  const { builder, settings } = tracker;
  attachToServers(fastify, tracker, check);
  attachToInject(fastify, tracker);

  fastify.addHook('onRoute', ({ url }) => builder.secretPaths.addTemplate(url));
  fastify.addHook('onRequest', (request, reply, done) => {
    const event = tracker.open(request.raw, reply.raw);
    if (!event) return done();
    event.details.onPlatformObjects(request, reply);
    event.details.onRouteMatched(request.routeOptions?.url);
    reply.header(settings.requestIdHeader, event.id);
    event.runNextStep(done);
  });
  if (settings.capture?.responseBody) {
    // As the first of these hooks, it sees the body before a plugin compresses it.
    fastify.addHook('onSend', (_request, reply, payload, done) => {
      offerBody(reply.raw, payload);
      done();
    });
  }
  keepEventAcrossCallbacks(adapter, fastify);

  const lost =
    "a request that is answered before Fastify's hooks has the address of the socket, whatever `trustProxy` says";
  const requestClass = privateState(fastify, REQUEST_CLASS, check, lost);
  builder.addressOf = ({ request, rawRequest }) => {
    if (request !== rawRequest) return (request as Request).ip;
    // Fastify's request class holds the `trustProxy` logic, and needs only Node's request for it.
    const prototype = read(requestClass(), 'prototype') as object | undefined;
    return readString(Object.create(prototype ?? null, { raw: { value: rawRequest } }), 'ip');
  };
}
