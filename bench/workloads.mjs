export const [BASELINE, FLOOR, OURS, RIVAL] = ['no logger', 'floor', 'nestjs-jhalog', 'nestjs-pino, tuned'];
export const REMOTE = `${OURS}, OTLP`;
export const VENDOR_FORMATS = ['gcp', 'ecs', 'datadog', 'lambda'];

/** Long enough to take in full garbage collections. */
const LONG = { requests: 60_000, repeats: 5 };

/** Each runs in fresh processes, beside the application without a logger, ours and the tuned nestjs-pino. */
export const WORKLOADS = {
  production: {
    title: 'A production request',
    isProduction: true,
    others: [REMOTE],
    ...LONG,
  },
  newTokens: { title: 'The same, with a new token each time', isProduction: true },
  plain: {
    title: 'A plain request',
    others: [FLOOR, 'morgan', 'nestjs-pino', 'evlog'],
    ...LONG,
  },
  intercepted: {
    title: 'The same, with an interceptor of your own',
    route: 'plain',
    hasInterceptor: true,
    ...LONG,
  },
  error: { title: 'An unhandled error', requests: 15_000 },
  formats: {
    title: 'A plain request',
    route: 'plain',
    others: VENDOR_FORMATS.map((format) => `${OURS}, ${format}`),
    ...LONG,
  },
};
