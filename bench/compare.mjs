import { median, megabytes, progress, Server, table, takeTurns } from './harness.mjs';

const [BASELINE, FLOOR, OURS, RIVAL] = ['no logger', 'floor', 'nestjs-jhalog', 'nestjs-pino, tuned'];
export const ALL_LOGGERS = [BASELINE, FLOOR, 'morgan', OURS, RIVAL, 'nestjs-pino', 'evlog'];
export const CASES = { jwt: 'a JWT', error: 'an unhandled error', fields: 'ten fields' };
const WARM_UP = 15_000;
const CASE_REQUESTS = 30_000;

/** Returns, for each route and logger, one result per fresh process. */
export async function compare({ node, label, platform }, { loggers, routes, repeats, plainRequests }) {
  const results = {};
  for (let repeat = 1; repeat <= repeats; repeat++) {
    const servers = [];
    for (const logger of loggers) servers.push(await Server.start(node, platform, logger));
    for (const route of routes) {
      progress(`${label}, process ${repeat} of ${repeats}: ${route}`);
      const contenders = servers.filter(
        ({ logger }) => route === 'plain' || [BASELINE, OURS, RIVAL].includes(logger),
      );
      const requests = route === 'plain' ? plainRequests : CASE_REQUESTS;
      await takeTurns(contenders, route, WARM_UP);
      for (const [index, result] of (await takeTurns(contenders, route, requests)).entries()) {
        ((results[route] ??= {})[contenders[index].logger] ??= []).push(result);
      }
    }
    for (const server of servers) await server.stop(![BASELINE, FLOOR].includes(server.logger));
  }
  return results;
}

const spread = (values) =>
  `${median(values).toFixed(2)} (${Math.min(...values).toFixed(2)}–${Math.max(...values).toFixed(2)})`;

/** Ratios are taken within each repeat, whose processes ran side by side. */
export const ratios = (byLogger, logger) =>
  byLogger[logger].map(({ cpu }, repeat) => cpu / byLogger[BASELINE][repeat].cpu);

function shares(byLogger, logger) {
  const rival = ratios(byLogger, RIVAL);
  return ratios(byLogger, logger).map((ratio, repeat) => (ratio - 1) / (rival[repeat] - 1));
}

export function loggerTable(byLogger) {
  const rows = Object.entries(byLogger).map(([logger, runs]) => {
    const typical = (name) => median(runs.map((run) => run[name]));
    const compared =
      logger === BASELINE ? ['1', '0'] : [spread(ratios(byLogger, logger)), spread(shares(byLogger, logger))];
    return [
      logger,
      typical('cpu').toFixed(0),
      ...compared,
      typical('perSecond').toFixed(0),
      typical('p99').toFixed(1),
      megabytes(typical('rss')),
    ];
  });
  return table(['Logger', 'CPU µs', '× no logger', 'Share', 'Requests/s', 'p99 ms', 'RSS MiB'], rows);
}

export function caseTable(runs) {
  const rows = runs.flatMap(({ label, results }) =>
    Object.keys(CASES)
      .filter((route) => results[route])
      .map((route) => [
        label,
        CASES[route],
        ...[OURS, RIVAL].map((logger) => spread(ratios(results[route], logger))),
        spread(shares(results[route], OURS)),
      ]),
  );
  return table(['Run', 'Request with', `${OURS}, × no logger`, `${RIVAL}, × no logger`, 'Share'], rows);
}
