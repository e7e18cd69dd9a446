import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { PLATFORMS } from '../support/app.js';
import { start, temporaryFolder } from '../support/child.js';
import { freePort, send } from '../support/client.js';
import { bootHandler } from '../support/handler.js';

/** It connects from 127.0.0.2, so that the proxy and the client have different addresses. */
async function startNginx(upstreamPort: number) {
  const folder = temporaryFolder();
  const port = await freePort();
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
    http {
      access_log off; ${paths.join(' ')}
      server {
        listen 127.0.0.1:${port};
        location / {
          proxy_pass http://127.0.0.1:${upstreamPort};
          proxy_bind 127.0.0.2;
          proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
          proxy_set_header X-Request-ID $request_id;
        }
      }
    }`,
  );
  const nginx = start('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
  onTestFinished(() => expect(nginx.stderr).toBe(''));
  await vi.waitUntil(() => existsSync(join(folder, 'nginx.pid')), { timeout: 10_000 });
  return port;
}

const CASES = PLATFORMS.flatMap((platform) => [
  { platform, trust: false, client: '127.0.0.2' },
  { platform, trust: '127.0.0.2', client: '127.0.0.1' },
]);

it.each(CASES)(
  'behind nginx on $platform, trusting $trust, the client is $client and never the forged one',
  async ({ platform, trust, client }) => {
    const configure = (app) => {
      app.enableCors();
      if (platform === 'express') app.set('trust proxy', trust);
    };
    const app = await bootHandler(
      platform,
      () => 'ok',
      { ipAddressesAllowed: true },
      { configure, adapterOptions: { trustProxy: trust } },
    );
    const port = await startNginx(app.port);
    const headers = {
      'x-forwarded-for': '203.0.113.9',
      origin: 'http://a.test',
      'access-control-request-method': 'GET',
    };
    for (const method of ['GET', 'OPTIONS']) {
      const id = (await send(port, '/', { method, headers })).headers['x-request-id'];
      expect(id).toMatch(/^[\da-f]{32}$/);
      expect(await app.eventWithId(id)).toMatchObject({ method, client_ip: client });
    }
  },
);
