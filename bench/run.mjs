// See docs/performance.md for the method and the flags.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem, type } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { installIfMissing, run } from '../scripts/install.mjs';
import { nodeBinary } from '../scripts/node-binary.mjs';
import { chart } from './chart.mjs';
import { ALL_LOGGERS, CASES, caseTable, compare, loggerTable } from './compare.mjs';
import { progress, table } from './harness.mjs';
import { SCENARIOS } from './scenarios.mjs';

const list = (names) => ({ type: 'string', multiple: true, default: names });
const { values: flags } = parseArgs({
  options: {
    node: list(['24', '20']),
    platform: list(['express', 'fastify']),
    only: list(['plain', ...Object.keys(CASES), ...Object.keys(SCENARIOS)]),
    logger: list(ALL_LOGGERS),
    quick: { type: 'boolean' },
    write: { type: 'boolean' },
  },
});
process.chdir(fileURLToPath(new URL('..', import.meta.url)));
installIfMissing('bench');

const nodes = flags.node.map((major) => nodeBinary(Number(major)));
const routes = flags.only.filter((name) => name === 'plain' || name in CASES);
const loggers = ALL_LOGGERS.filter((logger) =>
  ['no logger', 'nestjs-jhalog', 'nestjs-pino, tuned', ...flags.logger].includes(logger),
);
// The target is judged on the first Node, whose run is long enough to take in full garbage collections.
const longPlan = { routes, repeats: 5, plainRequests: 90_000 };
const shortPlan = { routes: routes.slice(0, 1), repeats: 3, plainRequests: 30_000 };
const shortening = flags.quick && { repeats: 1, plainRequests: 30_000 };

const runs = [];
for (const [index, node] of nodes.entries()) {
  for (const platform of routes.length > 0 ? flags.platform : []) {
    const label = `${platform === 'express' ? 'Express' : 'Fastify'}, Node ${flags.node[index]}`;
    const results = await compare(
      { node, label, platform },
      { loggers, ...(index === 0 ? longPlan : shortPlan), ...shortening },
    );
    runs.push({ label, results, node });
  }
}
const scenarioRows = [];
for (const name of flags.only.filter((part) => part in SCENARIOS)) {
  progress(name);
  scenarioRows.push(...(await SCENARIOS[name](nodes[0], flags.quick ? 0.2 : 1)));
}

const versionOf = (folder, name) =>
  `${name} ${JSON.parse(readFileSync(`${folder}/node_modules/${name}/package.json`, 'utf8')).version}`;
const versions = [
  ...nodes.map((node) => `Node ${execFileSync(node, ['-p', 'process.versions.node']).toString().trim()}`),
  ...['@nestjs/core', 'express', 'fastify'].map((name) => versionOf('.', name)),
  ...['nestjs-pino', 'pino', 'evlog', 'morgan'].map((name) => versionOf('bench', name)),
];
const report = [
  `Machine: ${cpus().length} cores of ${cpus()[0].model.trim()}, ${(totalmem() / 2 ** 30).toFixed(0)} GiB, ${type()}. Versions: ${versions.join(', ')}.`,
  ...runs.flatMap(({ label, results }) =>
    results.plain ? [`### ${label}`, loggerTable(results.plain)] : [],
  ),
  ...(routes.some((route) => route in CASES) ? ['### Other requests', caseTable(runs)] : []),
  ...(scenarioRows.length > 0
    ? [
        `### Memory, start-up and delivery (Node ${flags.node[0]})`,
        table(['Measured', 'Result'], scenarioRows),
      ]
    : []),
].join('\n\n');
console.log(`\n${report}`);

if (flags.write) {
  const page = readFileSync('docs/performance.md', 'utf8');
  writeFileSync(
    'docs/performance.md',
    page.replace(/(?<=<!-- figures -->)[^]*(?=<!-- \/figures -->)/, () => `\n\n${report}\n\n`),
  );
  writeFileSync('docs/images/cpu.svg', chart(runs.filter(({ node }) => node === nodes[0])));
  run(process.execPath, ['node_modules/prettier/bin/prettier.cjs', '--write', 'docs/performance.md']);
}
