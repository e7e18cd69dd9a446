import { readdirSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { build } from 'rolldown';

/** Compiles the programs that tests run as child processes. They import the built package. */
export default async function buildFixtures() {
  await build({
    input: readdirSync('test/fixtures').map((name) => `test/fixtures/${name}`),
    tsconfig: 'tsconfig.json',
    platform: 'node',
    external: (id) => !id.startsWith('.') && !isAbsolute(id) && !/^(?:@oxc-project|test)\//.test(id),
    output: { dir: 'build/fixtures' },
  });
}
