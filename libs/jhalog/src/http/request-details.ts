import type { IncomingMessage, ServerResponse } from 'node:http';
import { isUpgrade } from '../platform/server/node-http.js';
import type { SecretPaths } from '../redaction/secret-paths.js';
import { read, readAll } from '../utils/safe-read.js';

/** A client may send a whole URL, as to a proxy, and routers then match its path. */
function pathOf(url: string): string {
  const queryStart = url.indexOf('?');
  const path = queryStart === -1 ? url : url.slice(0, queryStart);
  return path.startsWith('/') ? path : path.replace(/^[a-z][a-z\d+.-]*:\/\/[^/]*\/?/i, '/');
}

/** The request as it arrived, and what the platform and the router have learnt about it since. */
export class RequestDetails {
  readonly method: string;
  /** Copied on arrival, because routers rewrite `url`. */
  readonly url: string;
  readonly path: string;
  /** Read on arrival, since a socket that has closed no longer tells. */
  readonly socketAddress: string | undefined;
  private platformRequest: object;
  private platformResponse: object;
  private template: string | undefined = undefined;
  /** If the request ends without a route, this template shows which segments of its path are secret parameters. */
  private templateForMasking: string | undefined = undefined;
  private operation: GraphqlOperation | undefined = undefined;

  constructor(
    readonly rawRequest: IncomingMessage,
    readonly rawResponse: ServerResponse,
  ) {
    this.socketAddress = rawRequest.socket?.remoteAddress;
    this.platformRequest = rawRequest;
    this.platformResponse = rawResponse;
    this.method = rawRequest.method ?? '';
    this.url = (rawRequest as { originalUrl?: string }).originalUrl ?? rawRequest.url ?? '';
    this.path = pathOf(this.url);
  }

  /** Express's request, or Fastify's once it has made one. */
  get request(): object {
    return this.platformRequest;
  }

  get response(): object {
    return this.platformResponse;
  }

  /** The template that matched, such as `/users/:id`. */
  get route(): string | undefined {
    return this.template;
  }

  get graphql(): GraphqlOperation | undefined {
    return this.operation;
  }

  /** What a parser has made of the body, if one has run. */
  get body(): unknown {
    return readAll(this.request, ({ body }) => body);
  }

  get userAgent(): string | undefined {
    const header: unknown = this.rawRequest.headers['user-agent'];
    return typeof header === 'string' && header !== '' ? header : undefined;
  }

  /** WebSocket plugins route an upgrade as a request, and write their 101 straight to the socket. */
  get hasSwitchedProtocols(): boolean {
    const { rawRequest } = this;
    return isUpgrade(rawRequest) && !this.rawResponse.headersSent && rawRequest.socket.bytesWritten > 0;
  }

  onPlatformObjects(request: object, response: object): void {
    this.platformRequest = request;
    this.platformResponse = response;
  }

  onRouteMatched(template: string | undefined): void {
    this.template = template;
  }

  /** The request has entered a router or middleware that is mounted under parameters. */
  onMounted(template: string): void {
    this.templateForMasking = `${template}{/*rest}`;
  }

  /** Nest's 404 answers, so a route that took the request and passed it on did not match it. */
  onNotFound(): void {
    this.templateForMasking ??= this.template;
    this.template = undefined;
  }

  /** Of a batch, the first mutation is kept, or else the first operation: a change must not hide behind a query. */
  onGraphqlOperation(operation: GraphqlOperation): void {
    const known = this.operation?.type;
    if (known === undefined || (known !== 'mutation' && operation.type === 'mutation'))
      this.operation = operation;
  }

  /** A member that middleware has added. On Fastify, middleware sees only Node's request. */
  member(name: string): unknown {
    const { request, rawRequest } = this;
    return read(request, name) ?? (request === rawRequest ? undefined : read(rawRequest, name));
  }

  /** The values of the path's parameters that have secret names. */
  pathSecrets(secretPaths: SecretPaths, route: string | undefined): string[] {
    const found = secretPaths.secretsIn(this.path, route);
    return route || !this.templateForMasking
      ? found
      : [...found, ...secretPaths.secretsIn(this.path, this.templateForMasking)];
  }
}

export interface GraphqlOperation {
  readonly name: string | undefined;
  readonly type: string | undefined;
}
