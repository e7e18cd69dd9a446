import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Runs a command with its output on stderr, which keeps stdout for events and for `npm pack`. Exits if it fails. */
export function run(command, args, options = {}) {
  const shell = command === 'npm' && process.platform === 'win32';
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2], shell, ...options });
  if (status === 0) return;
  console.error(`${[command, ...args].join(' ')} failed${error ? `: ${error.message}` : ''}`);
  process.exit(status ?? 1);
}

/** Installs the development dependencies of the package in `folder`, unless they are there. */
export function installIfMissing(folder) {
  const { devDependencies } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  if (Object.keys(devDependencies).every((name) => existsSync(join(folder, 'node_modules', name)))) return;
  console.error('Installing dependencies...');
  // The last flags undo what an outer npm command passes down through the environment.
  const flags = [
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    '--include=dev',
    '--no-dry-run',
    '--no-global',
  ];
  run('npm', ['ci', ...flags], { cwd: folder });
}
