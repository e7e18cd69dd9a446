import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';

export { setTimeout as sleep } from 'node:timers/promises';

/** Unlike fetch, it sends the path and the headers exactly as given. */
export function send(
  port: number,
  path: string,
  { method, headers = {}, json, body, agent = false }: any = {},
) {
  const payload = json === undefined ? body : JSON.stringify(json);
  return new Promise<any>((resolve, reject) => {
    const options = {
      host: '127.0.0.1',
      port,
      path,
      agent,
      method: method ?? (payload === undefined ? 'GET' : 'POST'),
      headers: { ...(payload !== undefined && { 'content-type': 'application/json' }), ...headers },
    };
    const outgoing = request(options, (response) => {
      const chunks: Buffer[] = [];
      response.on('data', (chunk) => chunks.push(chunk)).on('error', () => undefined);
      response.on('close', () => {
        const bytes = Buffer.concat(chunks);
        const text = bytes.toString();
        const { statusCode: status, headers: received, complete } = response;
        resolve({
          status,
          headers: received,
          complete,
          bytes,
          text,
          get json() {
            return JSON.parse(text);
          },
        });
      });
    });
    outgoing.on('error', reject).end(payload);
  });
}

/** A bare connection, for requests that are slow, pipelined or abandoned. */
export async function rawConnection(port: number, text = '') {
  const socket = connect(port, '127.0.0.1').on('error', () => undefined);
  await once(socket, 'connect');
  const connection = { socket, received: '' };
  socket.on('data', (chunk) => (connection.received += chunk));
  socket.write(text);
  onTestFinished(() => void socket.destroy());
  return connection;
}

export const head = (method: string, path: string, headers = {}) =>
  [
    `${method} ${path} HTTP/1.1`,
    'host: test',
    ...Object.entries(headers).map((pair) => pair.join(': ')),
    '',
    '',
  ].join('\r\n');

/** A loopback server that lives as long as the test. */
export async function serve(listener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const { port } = server.address() as any;
  return { server, port, url: `http://127.0.0.1:${port}` };
}

/** A loopback port that was ours a moment ago, and now refuses connections. */
export async function freePort() {
  const { server, port } = await serve(() => undefined);
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** A promise that the test resolves, to order steps without sleeping. */
export function latch<T = void>() {
  let open: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return Object.assign(opened, { open: open! });
}
