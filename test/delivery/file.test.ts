import { existsSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileBackend } from 'nestjs-jhalog';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boot, PLATFORMS } from '../support/app.js';
import { runScript } from './script.js';
import { startServer, temporaryFolder } from '../support/child.js';
import { sleep } from '../support/client.js';
import { parseLines } from '../support/schema.js';

const eventsIn = (path: string) => parseLines(readFileSync(path, 'utf8'));

describe.each(PLATFORMS)('the file backend on %s', (platform) => {
  it('creates its folder, appends, and follows a rename or a deletion', async () => {
    const folder = join(temporaryFolder(), 'a', 'b');
    const path = join(folder, 'access.log');
    const start = () => boot(platform, { options: { backend: fileBackend({ path }) } });
    await (await start()).close();
    const { call, log } = await start();
    const logged = async (route: string) => {
      await call(route);
      await log.flush();
      return eventsIn(path).map((event) => event.path ?? event.type);
    };

    expect(await logged('/first')).toEqual(['startup', 'shutdown', 'startup', '/first']);
    renameSync(path, `${path}.1`);
    expect(await logged('/renamed')).toEqual(['/renamed']);
    rmSync(folder, { recursive: true });
    expect(await logged('/deleted')).toEqual(['/deleted']);
  });

  it('keeps every line whole when four cluster workers share it', async () => {
    const path = join(temporaryFolder(), 'access.log');
    const server = await startServer({ platform, workers: 4, backends: ['file'], path });
    const ids = await server.flood(1000, '/ok?size=700');
    await server.stop();
    expect(
      eventsIn(path)
        .flatMap((event) => event.id ?? [])
        .toSorted(),
    ).toEqual(ids.toSorted());
  });

  it.runIf(existsSync('/dev/full'))('reports a full disk once, and counts', async () => {
    const options = { shutdownTimeout: 0.5 };
    const server = await startServer({ platform, backends: ['stdout', 'file'], path: '/dev/full', options });
    await server.flood(50);
    await vi.waitUntil(() => server.stderr, { timeout: 10_000 });
    await server.stop();
    expect(server.stderr.match(/^\[nestjs-jhalog\].*/gm)).toEqual([
      expect.stringMatching(/"file" is failing: ENOSPC/),
    ]);
    expect(server.events('access')).toHaveLength(50);
    expect(server.events('events_dropped')).toMatchObject([{ backend: 'file', count: 51 }]);
  });
});

it('leaves it to a rotation to create the next file, each time', async () => {
  const path = join(temporaryFolder(), 'access.log');
  const { log } = await boot('express', { listen: false, options: { backend: fileBackend({ path }) } });
  await log.flush();
  for (const name of ['first', 'second']) {
    renameSync(path, `${path}.${name}`);
    log.run(name, () => undefined);
    const flushed = log.flush();
    // As logrotate does: this throws if the backend was there first.
    writeFileSync(path, '', { flag: 'wx' });
    await flushed;
    expect(readFileSync(path, 'utf8')).toContain(`"${name}"`);
    // Longer than the backend waits, so that the second rotation needs a wait of its own.
    await sleep(60);
  }
});

it.each([
  ['exits', true, 'process.exit(0);'],
  ['runs out of work', true, ''],
  ['runs out of work', false, ''],
])('a process that %s during a rotation (processHooks: %s) loses no event', async (_, processHooks, end) => {
  const path = join(temporaryFolder(), 'access.log');
  const script = `
    const path = process.argv[1];
    const { log } = await start({ backend: jhalog.fileBackend({ path }), processHooks: ${processHooks} });
    await log.flush();
    (await import('node:fs')).renameSync(path, path + '.1');
    log.run('job', () => undefined);
    ${end}`;
  await runScript(script, { args: [path] }).ended;
  expect(eventsIn(path)[0]).toMatchObject({ type: 'task' });
});

it('a path that cannot be written stops the boot with the cause', async () => {
  const blocker = join(temporaryFolder(), 'a-file');
  writeFileSync(blocker, '');
  const backend = fileBackend({ path: join(blocker, 'access.log') });
  await expect(boot('express', { options: { backend } })).rejects.toThrow(
    /cannot write the log file .*access\.log: E(?:NOTDIR|EXIST)/,
  );
  expect(() => fileBackend({ path: '' })).toThrow(/`path` of fileBackend/);
});

it.each([0o000, 0o022, 0o077])(
  'a new file has mode 0640 under umask %i, and an existing one keeps its own',
  async (umask) => {
    const [created, existing] = ['created', 'existing'].map((name) => join(temporaryFolder(), name));
    writeFileSync(existing, '', { mode: 0o600 });
    const before = process.umask(umask);
    onTestFinished(() => void process.umask(before));
    await boot('express', {
      listen: false,
      options: { backend: [created, existing].map((path) => fileBackend({ path })) },
    });
    expect([created, existing].map((path) => statSync(path).mode & 0o777)).toEqual([0o640, 0o600]);
  },
);

it('a file that cannot grow ends with a whole line, and every other event is counted', async () => {
  const path = join(temporaryFolder(), 'access.log');
  const script = `
    const { app, log } = await start({ backend: jhalog.fileBackend({ path: process.argv[1] }), shutdownTimeout: 0.1 });
    for (let index = 0; index < 100; index++) log.run('job', () => undefined);
    await app.close();`;
  const run = runScript(script, { args: [path], shellPrefix: 'ulimit -f 8;' });
  await run.ended;
  const written = eventsIn(path);
  const counts = parseLines(run.stderr.replace(/^\[.*/gm, '')).map((event) => event.count ?? 0);
  expect(readFileSync(path, 'utf8')).toMatch(/}\n$/);
  // The jobs, `startup` and `shutdown`.
  expect([...written.map((event) => event.count ?? 1), ...counts].reduce((sum, count) => sum + count)).toBe(
    102,
  );
  expect(written.length).toBeLessThan(100);
});

it('starts on a new line after half a line that a killed process left', async () => {
  const path = join(temporaryFolder(), 'access.log');
  writeFileSync(path, '{"type":"acc');
  await (await boot('express', { listen: false, options: { backend: fileBackend({ path }) } })).close();
  expect(readFileSync(path, 'utf8')).toMatch(/^{"type":"acc\n{"type":"startup".*\n{"type":"shutdown".*\n$/);
});
