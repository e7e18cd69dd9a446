import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { Agent } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { send } from './client.js';
import { parseLines } from './schema.js';

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'jhalog-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts a process that lives no longer than the test, and gathers its output. */
export function start(command: string, args: string[], options = {}) {
  const child = spawn(command, args, options);
  const run = {
    child,
    stdout: '',
    stderr: '',
    ended: once(child, 'close').then(([code, signal]) => ({ code, signal })),
    events: (type?: string) =>
      parseLines(run.stdout.slice(0, run.stdout.lastIndexOf('\n'))).filter(
        (event) => !type || event.type === type,
      ),
  };
  child.stdout?.setEncoding('utf8').on('data', (text) => (run.stdout += text));
  child.stderr?.setEncoding('utf8').on('data', (text) => (run.stderr += text));
  onTestFinished(() => void child.kill('SIGKILL'));
  return run;
}

/** Starts the application of `fixtures/server.ts`, and waits until it listens. */
export async function startServer(config: any, { stdout = 'pipe', env = {} }: any = {}) {
  const run = start(process.execPath, ['build/fixtures/server.js', JSON.stringify(config)], {
    stdio: ['ignore', stdout, 'pipe', 'ipc'],
    env: { ...process.env, ...env },
  });
  const died = run.ended.then(() => Promise.reject(new Error(`The server ended: ${run.stderr}`)));
  const [{ port }] = await Promise.race([once(run.child, 'message'), died]);

  return Object.assign(run, {
    port,
    send: (path: string, init?) => send(port, path, init),
    /** Sends `count` requests over eight kept-alive connections, and returns their ids. */
    async flood(count: number, path = '/ok') {
      const agent = new Agent({ keepAlive: true, maxSockets: 8 });
      const responses = await Promise.all(Array.from({ length: count }, () => send(port, path, { agent })));
      agent.destroy();
      return responses.map((response) => response.headers['x-request-id']);
    },
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      run.child.kill(signal);
      return run.ended;
    },
  });
}
