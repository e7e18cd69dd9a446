import { randomInt, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Agent, createServer, type IncomingMessage, request as send, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pathFor, type Route } from '../platform/audit/routes.js';
import { realClock } from '../utils/clock.js';
import type { Probe, Reply } from './probe.js';

/** Pairs a request with its probe on the audit's own server, which removes it. The application never sees it. */
const PROBE_HEADER = 'x-jhalog-probe';
export const ANSWER_TIMEOUT = 5000;
const LONGEST_BODY = 1024 * 1024;

type Dispatch = (probe: Probe, request: IncomingMessage, response: ServerResponse) => void;

const methodOf = ({ method }: Route): string => (method === 'ALL' ? 'GET' : method);
export const hasBody = ({ method }: Route): boolean => ['POST', 'PUT', 'PATCH'].includes(method);

/**
 * Carries probes to the application through a loopback server of its own. So the application need not listen, and
 * no request from anywhere else can pass for a probe.
 */
export class ProbeServer {
  private readonly server = createServer((request, response) => this.onRequest(request, response));
  private readonly agent = new Agent({ keepAlive: true });
  private readonly waiting = new Map<string, { probe: Probe; response?: ServerResponse }>();
  private readonly addresses = new Map<Route | Probe, string>();
  private readonly network = randomInt(1, 255);

  constructor(private readonly dispatch: Dispatch) {}

  async start(): Promise<void> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
  }

  stop(): void {
    this.agent.destroy();
    this.server.close().closeAllConnections();
  }

  async send(probe: Probe): Promise<void> {
    const key = randomUUID();
    this.waiting.set(key, { probe });
    probe.reply = await this.exchange(key, probe);
    this.waiting.delete(key);
  }

  private exchange(key: string, { route, plan }: Probe): Promise<Reply | undefined> {
    const credentials = plan.credentials ?? [];
    const body = hasBody(route)
      ? (plan.body ?? JSON.stringify(credentials.find((one) => one.body)?.body ?? {}))
      : undefined;
    const headers = {
      'user-agent': 'nestjs-jhalog audit',
      ...(Object.assign({}, ...credentials.map((credential) => credential.headers)) as object),
      ...plan.headers,
      ...route.headers,
      ...(body !== undefined && {
        'content-type': 'application/json',
        'content-length': Buffer.byteLength(body),
      }),
      [PROBE_HEADER]: key,
    };
    const { port } = this.server.address() as AddressInfo;
    const path = plan.path ?? pathFor(route.template) + (plan.query ?? '');
    // A server may close the connection of a malformed request, which the next probe must not inherit.
    const agent = plan.body === undefined && plan.path === undefined && this.agent;

    return new Promise((resolve) => {
      const request = send({ host: '127.0.0.1', port, method: methodOf(route), path, headers, agent });
      const timer = realClock.setTimer(() => request.destroy(), ANSWER_TIMEOUT);
      const end = (reply: Reply | undefined): void => {
        timer.cancel();
        resolve(reply);
      };
      request.on('response', (response) => {
        let text = '';
        response.setEncoding('utf8').on('data', (chunk: string) => {
          text += chunk;
          if (text.length > LONGEST_BODY) request.destroy();
        });
        response.on('close', () =>
          end({ status: response.statusCode!, headers: response.headers, body: text }),
        );
      });
      request.on('error', () => {
        // A server that refuses a large body closes the connection while it is still being sent.
        const response = this.waiting.get(key)?.response;
        end(response?.writableEnded ? { status: response.statusCode, headers: {}, body: '' } : undefined);
      });
      request.end(body);
    });
  }

  private onRequest(request: IncomingMessage, response: ServerResponse): void {
    const entry = this.waiting.get(String(request.headers[PROBE_HEADER]));
    if (!entry) return void response.destroy();
    entry.response = response;
    delete request.headers[PROBE_HEADER];
    Object.defineProperty(request.socket, 'remoteAddress', {
      value: this.addressOf(entry.probe),
      configurable: true,
    });
    this.dispatch(entry.probe, request, response);
  }

  /**
   * Each route's probes seem to come from a loopback address of their own. Rate limits and alerts then count them
   * apart from those of other routes, and from the requests of the test that goes on afterwards.
   */
  private addressOf(probe: Probe): string {
    const sender = probe.plan.hasOwnAddress ? probe : probe.route;
    const { size } = this.addresses;
    const address =
      this.addresses.get(sender) ?? `127.${this.network}.${Math.floor(size / 250)}.${(size % 250) + 1}`;
    this.addresses.set(sender, address);
    return address;
  }
}
