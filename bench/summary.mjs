import { shares, spread } from './compare.mjs';
import { table } from './harness.mjs';
import { FLOOR, OURS, REMOTE, RIVAL, VENDOR_FORMATS, WORKLOADS } from './workloads.mjs';

/** A table with a column for each run. A row is a title, a workload, a logger, and the logger to compare with. */
function sharesTable(heading, rows, runs) {
  const cell = ({ results }, [, name, logger, other]) =>
    results[name]?.[logger] && spread(shares(results[name], logger, other));
  const measured = rows.filter((row) => runs.some((run) => cell(run, row)));
  return table(
    [heading, ...runs.map(({ label }) => label)],
    measured.map((row) => [row[0], ...runs.map((run) => cell(run, row) ?? '')]),
  );
}

/** The figures of the manual. */
export function summary(runs) {
  const ours = (name) => [WORKLOADS[name].title, name, OURS, RIVAL];
  const requests = [
    ours('production'),
    ours('newTokens'),
    ['A production request, sent by OTLP', 'production', REMOTE, RIVAL],
    ours('plain'),
    ours('intercepted'),
    ours('error'),
  ];
  const others = [FLOOR, 'morgan', 'nestjs-pino', 'evlog'].map((logger) => [logger, 'plain', logger, RIVAL]);
  const formats = VENDOR_FORMATS.map((format) => [`\`${format}\``, 'formats', `${OURS}, ${format}`, OURS]);
  return [
    sharesTable('Share of nestjs-jhalog', requests, runs),
    sharesTable('Share of others, on a plain request', others, runs),
    sharesTable('CPU added with a format, against our own', formats, runs),
  ].join('\n\n');
}
