import { median, megabytes, progress, Server, startCollector, table, takeTurns } from './harness.mjs';
import { BASELINE, FLOOR, OURS, REMOTE, RIVAL, WORKLOADS } from './workloads.mjs';

const WARM_UP = 15_000;

/** Returns, for each logger, one result per fresh process. `wanted` narrows the workload's other loggers. */
export async function compare(node, platform, name, { wanted, quick, repeats: givenRepeats }) {
  const {
    route = name,
    isProduction,
    hasInterceptor,
    others = [],
    requests = 30_000,
    repeats = 3,
  } = WORKLOADS[name];
  const loggers = [BASELINE, OURS, RIVAL, ...others.filter((logger) => wanted?.includes(logger) ?? true)];
  const count = givenRepeats ?? (quick ? 1 : repeats);
  const results = {};
  for (let repeat = 1; repeat <= count; repeat++) {
    progress(`${name} on ${platform}, process ${repeat} of ${count}`);
    const collector = await startCollector();
    const servers = await Promise.all(
      loggers.map((logger) =>
        Server.start(node, platform, logger, { isProduction, hasInterceptor, collector: collector.url }),
      ),
    );
    await takeTurns(servers, route, WARM_UP);
    const measured = await takeTurns(servers, route, quick ? Math.min(requests, 30_000) : requests);
    for (const [index, server] of servers.entries()) {
      (results[server.logger] ??= []).push(measured[index]);
      await server.stop(
        ![BASELINE, FLOOR].includes(server.logger),
        server.logger === REMOTE ? collector : undefined,
      );
    }
    collector.close();
  }
  return results;
}

export const spread = (values) =>
  `${median(values).toFixed(2)} (${Math.min(...values).toFixed(2)}–${Math.max(...values).toFixed(2)})`;

/** Ratios are taken within each repeat, whose processes ran side by side. */
export const ratios = (byLogger, logger) =>
  byLogger[logger].map(({ cpu }, repeat) => cpu / byLogger[BASELINE][repeat].cpu);

/** The CPU that `logger` adds, as a part of what `other` adds. */
export function shares(byLogger, logger, other = RIVAL) {
  const others = ratios(byLogger, other);
  return ratios(byLogger, logger).map((ratio, repeat) => (ratio - 1) / (others[repeat] - 1));
}

export function loggerTable(byLogger) {
  const rows = Object.entries(byLogger).map(([logger, runs]) => {
    const typical = (name) => median(runs.map((run) => run[name]));
    const compared =
      logger === BASELINE ? ['1', '0'] : [spread(ratios(byLogger, logger)), spread(shares(byLogger, logger))];
    return [
      logger,
      typical('cpu').toFixed(1),
      ...compared,
      typical('perSecond').toFixed(0),
      typical('p99').toFixed(1),
      megabytes(typical('rss')),
    ];
  });
  return table(['Logger', 'CPU µs', '× no logger', 'Share', 'Requests/s', 'p99 ms', 'RSS MiB'], rows);
}
