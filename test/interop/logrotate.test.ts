import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { PLATFORMS } from '../support/app.js';
import { start, startServer, temporaryFolder } from '../support/child.js';
import { parseLines } from '../support/schema.js';

const CASES = PLATFORMS.flatMap((platform) => ['create', 'nocreate'].map((mode) => [platform, mode]));

it.each(CASES)(
  'on %s, logrotate with %s loses no line under traffic, with no signal',
  async (platform, mode) => {
    const folder = temporaryFolder();
    const path = join(folder, 'app.log');
    const config = join(folder, 'rotate.conf');
    writeFileSync(config, `${path} {\nrotate 9\n${mode}\ncompress\ndelaycompress\n}\n`, { mode: 0o644 });
    const server = await startServer({ platform, backends: ['file'], path });

    const ids: string[] = [];
    for (let round = 0; round < 3; round++) {
      ids.push(...(await server.flood(200)));
      const traffic = server.flood(500);
      expect(
        (await start('logrotate', ['--force', '--state', join(folder, 'state'), config]).ended).code,
      ).toBe(0);
      ids.push(...(await traffic));
    }
    await server.stop();

    const files = readdirSync(folder).filter((name) => name.startsWith('app.log'));
    const texts = files.map((name) =>
      String((name.endsWith('.gz') ? gunzipSync : Buffer.from)(readFileSync(join(folder, name)))),
    );
    expect(files).toEqual(expect.arrayContaining(['app.log', 'app.log.1', 'app.log.2.gz', 'app.log.3.gz']));
    expect(
      texts
        .flatMap(parseLines)
        .flatMap((event) => event.id ?? [])
        .toSorted(),
    ).toEqual(ids.toSorted());
    expect(parseLines(readFileSync(path, 'utf8')).at(-1).type).toBe('shutdown');
  },
);
