import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../support/child.js';
import { blocksOf } from '../support/manual.js';
import { createProject, nest, pack, run } from '../support/project.js';
import { parseLines } from '../support/schema.js';

const [EXAMPLE] = blocksOf('README.md', 'ts');
const SHOWN = JSON.parse(blocksOf('README.md', 'json')[0]);
const TOOLS = ['typescript@5', '@types/node@20'];

const MAIN = `import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

void NestFactory.create(AppModule, { logger: false }).then(async (app) => {
  await app.listen(0, '127.0.0.1');
  await fetch(\`\${await app.getUrl()}/orders\`, { method: 'POST' });
  await app.close();
});`;

const SPEC = `import { Test } from '@nestjs/testing';
import { JHALOG_OPTIONS, memoryBackend } from 'nestjs-jhalog/testing';
import { AppModule } from './src/app.module';

it('logs', async () => {
  const backend = memoryBackend();
  const module = await Test.createTestingModule({ imports: [AppModule] }).overrideProvider(JHALOG_OPTIONS).useValue({ backend }).compile();
  const app = await module.createNestApplication();
  await app.listen(0, '127.0.0.1');
  await fetch(\`\${await app.getUrl()}/orders\`, { method: 'POST' });
  expect(await backend.waitFor({ type: 'access' })).toMatchObject({ plan: 'pro' });
  await app.close();
});`;

/** What must compile, and what must not. */
const TYPES = `import { LogEvent, type LogEventService } from 'nestjs-jhalog';
import 'nestjs-jhalog/cloudwatch';
import { otlpBackend } from 'nestjs-jhalog/otlp';

declare module 'nestjs-jhalog' {
  interface JhalogFields { tier?: 'free' | 'pro' }
}
interface Row { count: number }

export function use(log: LogEventService, row: Row, anything: Record<string, unknown>): ['free' | 'pro', string] {
  log.set({ tier: 'pro', other: 1 });
  log.set(row);
  log.set(anything);
  // @ts-expect-error
  log.set({ tier: 'gold' });
  // @ts-expect-error
  log.set('tier', 5);
  // @ts-expect-error
  LogEvent.setToContext({ tier: 'gold' });
  return [log.get('tier', 'free' as const), otlpBackend().name];
}`;

/** Compiles the README's example, checking the package's own types too, and runs it. */
async function expectExampleToRun(project) {
  project.write('src/app.module.ts', EXAMPLE);
  project.write('src/main.ts', MAIN);
  project.write('src/types.ts', TYPES);
  await project.npx('tsc');
  const events = parseLines(await project.node('out/main.js'));
  expect(events.map((event) => event.type)).toEqual(['startup', 'access', 'shutdown']);
  expect(Object.keys(events[1])).toEqual(Object.keys(SHOWN));
  expect(events[1]).toMatchObject({ route: '/orders', status_code: 201, plan: 'pro', created: ['ord_81'] });
  expect(existsSync(join(project.folder, 'node_modules/@aws-sdk'))).toBe(false);
}

it('works in Nest 11 with CommonJS and Jest', async () => {
  const packages = [
    await pack(),
    ...nest('11'),
    ...TOOLS,
    'nestjs-cls@6',
    'jest@29',
    'ts-jest@29',
    '@types/jest@29',
  ];
  const project = await createProject('commonjs', packages, { module: 'commonjs', types: ['node', 'jest'] });
  await expectExampleToRun(project);
  project.write('app.spec.ts', SPEC);
  await project.npx('jest', '--preset', 'ts-jest');
});

it('works in Nest 12 with ESM and Vitest, and says what CloudWatch needs', async () => {
  const project = await createProject('module', [
    await pack(),
    ...nest('12'),
    ...TOOLS,
    'nestjs-cls',
    'vitest@4',
  ]);
  await expectExampleToRun(project);
  project.write('app.spec.ts', SPEC);
  project.write('tsconfig.json', {
    compilerOptions: { experimentalDecorators: true, emitDecoratorMetadata: true },
  });
  await project.npx('vitest', 'run', '--globals');

  const start = `.cloudWatchBackend({ logGroupName: 'a' }).start({ serverId: 'a' }).catch((error) => console.log(error.message))`;
  for (const load of ["(await import('nestjs-jhalog/cloudwatch'))", "require('nestjs-jhalog/cloudwatch')"]) {
    expect(await project.node('-e', `(async () => ${load}${start})()`)).toContain(
      'npm install @aws-sdk/client-cloudwatch-logs',
    );
  }
});

it("can be bundled and minified, with only Nest's own optional packages left out", async () => {
  const packages = [await pack(), ...nest('11'), ...TOOLS, 'nestjs-cls@6', 'esbuild@0.25'];
  const project = await createProject('commonjs', packages, { module: 'commonjs' });
  project.write('src/app.module.ts', EXAMPLE);
  project.write(
    'src/main.ts',
    `import { JhalogLogger } from 'nestjs-jhalog';\n${MAIN.replace('false', 'JhalogLogger.forBootstrap()')}`,
  );
  await project.npx('tsc');
  const optional = ['@nestjs/microservices', '@nestjs/websockets', 'class-validator', 'class-transformer'];
  const flags = ['--bundle', '--minify', '--platform=node', ...optional.map((name) => `--external:${name}`)];
  await project.npx('esbuild', 'out/main.js', '--outfile=bundle.js', ...flags);
  const events = parseLines(await project.node('bundle.js'));
  expect(events.filter(({ level }) => level !== 'info')).toEqual([]);
  expect(events.find(({ type }) => type === 'access')).toMatchObject({ route: '/orders', status_code: 201 });
});

it('agrees with a second copy of itself about the context and the exception', async () => {
  const project = await createProject('commonjs', [await pack(), ...nest('11'), 'nestjs-cls@6']);
  project.write(
    'both.mjs',
    `import { createRequire } from 'node:module';
    import { createTestLog } from 'nestjs-jhalog/testing';
    const other = createRequire(import.meta.url)('nestjs-jhalog');
    const log = createTestLog();
    await log.record(() => {
      other.LogEvent.setToContext({ shared: true });
      throw new other.JhalogHttpException(402, { errorDetail: 'branded' });
    }).catch(() => console.log(JSON.stringify(log.events[0])));`,
  );
  expect(JSON.parse(await project.node('both.mjs'))).toMatchObject({ shared: true, error_detail: 'branded' });
});

it.each([
  ['11.1.4', 'commonjs'],
  ['12.0.1', 'module'],
])('works with the lowest peers, on Nest %s', async (version, type: any) => {
  const lowest = [...nest(version), 'nestjs-cls@6.3.1', 'rxjs@7.2.0', 'reflect-metadata@0.1.13'];
  await expectExampleToRun(
    await createProject(type, [await pack(), ...lowest, ...TOOLS], { skipLibCheck: true }),
  );
});

it('installs from a git URL', async () => {
  const repository = temporaryFolder();
  const tracked = (await run('.', 'git', ['ls-files', '--cached', '--others', '--exclude-standard']))
    .trim()
    .split('\n');
  await run('.', 'cp', ['--parents', ...tracked.filter((path) => existsSync(path)), repository]);
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.test'];
  for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'snapshot']])
    await run(repository, 'git', args);
  await expectExampleToRun(
    await createProject('module', [`git+file://${repository}`, ...nest('12'), ...TOOLS]),
  );
});
