import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../support/child.js';
import { startDemo } from '../support/demo.js';
import { base64 } from '../support/line.js';
import { blocksOf } from '../support/manual.js';

const jsonLines = (text: string) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

it("the manual's commands read the demo's log", async () => {
  const demo = await startDemo();
  for (const user of ['ann', 'bob', 'ann'])
    await demo.send('/admin', { headers: { authorization: `Basic ${base64(`${user}:guess`)}` } });
  await demo.stop();
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, 'app.log'), demo.stdout);
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(process.cwd(), join(cwd, 'node_modules', 'nestjs-jhalog'));

  const requests = demo.events('access');
  const env = { ...process.env, HOME: cwd, XDG_CONFIG_HOME: cwd, ID: requests[0].id };
  const [slowest, errors, request, logins, lnav] = blocksOf('docs/reading.md', 'sh').map((command) =>
    execFileSync('bash', ['-eo', 'pipefail', '-c', command], {
      cwd,
      env,
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'pipe'],
    }),
  );

  expect(jsonLines(slowest)[0]).toMatchObject({ route: 'GET /orders/:id/tracking', requests: 1 });
  expect(jsonLines(errors)).toContainEqual({
    error_type: 'RangeError',
    count: 1,
    latest: 'RangeError: No tax rate for teapot',
  });
  expect(jsonLines(request).map((event) => event.type)).toEqual(['access', 'log', 'task']);
  expect(jsonLines(logins)).toMatchObject([{ client: '127.0.0.1', failures: 3, users: ['ann', 'bob'] }]);
  expect(lnav).toMatch(/\/admin +3/);
  const report = readFileSync(join(cwd, 'report.html'), 'utf8');
  expect(report).toMatch(new RegExp(`"valid_requests": ?${requests.length}, ?"failed_requests": ?0`));
  expect(report).toMatch(/orders\\?\/:id\\?\/tracking/);
});
