import { vi } from 'vitest';
import { start } from './child.js';
import { send } from './client.js';

export const runDemo = (env = {}) =>
  start(process.execPath, ['build/demo/main.js'], { env: { ...process.env, PORT: '0', ...env } });

/** Starts the built demo, and waits until its tour is over. */
export async function startDemo() {
  const demo = runDemo();
  const [, port] = await vi.waitUntil(() => /serving http:\/\/127\.0\.0\.1:(\d+)/.exec(demo.stderr), {
    timeout: 30_000,
  });
  return Object.assign(demo, {
    send: (path: string, init?) => send(Number(port), path, init),
    async stop() {
      demo.child.kill('SIGINT');
      await demo.ended;
    },
  });
}
