import { vi } from 'vitest';
import { start, temporaryFolder } from './child.js';
import { freePort } from './client.js';

export async function startRedis(port?: number) {
  port ??= await freePort();
  const redis = start('redis-server', [
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--save',
    '',
    '--dir',
    temporaryFolder(),
  ]);
  await vi.waitUntil(() => redis.stdout.includes('Ready to accept'), { timeout: 20_000 });
  return Object.assign(redis, { port });
}
