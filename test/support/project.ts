import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { temporaryFolder } from './child.js';

/** Runs a command to its end, and fails with its output if it fails. */
export function run(cwd: string, command: string, args: string[], env = {}) {
  // Settings that the outer npm and Vitest pass down are not a user's.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(?:npm_(?:package|lifecycle|config_local)|VITEST|NODE_ENV|NODE_PATH)/.test(name),
  );
  return new Promise<string>((resolve, reject) => {
    execFile(
      command,
      args,
      { cwd, env: { ...Object.fromEntries(inherited), ...env }, timeout: 800_000 },
      (error, stdout, stderr) =>
        error ? reject(new Error(`${command} ${args.join(' ')}\n${stdout}\n${stderr}`)) : resolve(stdout),
    );
  });
}

/** Packs a copy of what is built, so that no test rebuilds `dist` under another. */
export async function pack() {
  const folder = temporaryFolder();
  await run('.', 'cp', ['-r', 'dist', 'schema', 'tools', 'package.json', 'README.md', 'LICENSE', folder]);
  await run(folder, 'npm', ['pkg', 'delete', 'scripts.prepare']);
  return join(folder, (await run(folder, 'npm', ['pack', '--silent'])).trim());
}

/** A user's project outside the checkout, with `packages` installed and no peer overridden. */
export async function createProject(type: 'module' | 'commonjs', packages: string[], compilerOptions = {}) {
  const folder = temporaryFolder();
  const write = (name: string, content: string | object) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), typeof content === 'string' ? content : JSON.stringify(content));
  };
  write('package.json', { name: 'user', private: true, type });
  write('tsconfig.json', {
    compilerOptions: {
      target: 'es2023',
      module: 'nodenext',
      strict: true,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      types: ['node'],
      rootDir: 'src',
      outDir: 'out',
      ...compilerOptions,
    },
    include: ['src'],
  });
  await run(folder, 'npm', ['install', '--strict-peer-deps', '--no-audit', '--no-fund', ...packages]);
  return {
    folder,
    write,
    npx: (...args: string[]) => run(folder, 'npx', ['--no', '--', ...args]),
    node: (...args: string[]) => run(folder, process.execPath, args),
  };
}

export const nest = (version: string) =>
  ['common', 'core', 'platform-express', 'testing'].map((name) => `@nestjs/${name}@${version}`);
