import { checkOptionNames, invalidBackendOption } from './backend-options.js';

/** Options of `otlpBackend`. They take precedence over the standard `OTEL_*` environment variables. */
export interface OtlpBackendOptions {
  /**
   * The collector's whole URL for logs.
   * @default `OTEL_EXPORTER_OTLP_LOGS_ENDPOINT`, else `OTEL_EXPORTER_OTLP_ENDPOINT` + `/v1/logs`, else `http://localhost:4318/v1/logs`
   */
  url?: string;
  /** Added to those of `OTEL_EXPORTER_OTLP_HEADERS` and `OTEL_EXPORTER_OTLP_LOGS_HEADERS`. */
  headers?: Record<string, string>;
}

export interface OtlpSettings {
  readonly url: string;
  readonly headers: Headers;
  readonly gzip: boolean;
  /** In milliseconds. */
  readonly timeout: number | undefined;
  readonly resource: Readonly<Record<string, string>>;
}

const variable = (name: string): string | undefined => process.env[`OTEL_${name}`]?.trim() || undefined;
const exporterVariable = (name: string): string | undefined =>
  variable(`EXPORTER_OTLP_LOGS_${name}`) ?? variable(`EXPORTER_OTLP_${name}`);

function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text.trim());
  } catch {
    return text.trim();
  }
}

/** Reads `a=1,b=two%20words`. */
function pairs(name: string): [string, string][] {
  return (variable(name) ?? '').split(',').flatMap((pair): [string, string][] => {
    const separator = pair.indexOf('=');
    const key = percentDecode(pair.slice(0, Math.max(separator, 0)));
    return key ? [[key, percentDecode(pair.slice(separator + 1))]] : [];
  });
}

function resolveUrl(option: string | undefined): URL {
  const base = variable('EXPORTER_OTLP_ENDPOINT') ?? 'http://localhost:4318';
  const text = option || (variable('EXPORTER_OTLP_LOGS_ENDPOINT') ?? `${base.replace(/\/$/, '')}/v1/logs`);
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  const name = option ? 'url' : 'OTEL_EXPORTER_OTLP_ENDPOINT';
  throw invalidBackendOption(
    'otlpBackend',
    name,
    String(text).replace(/[^/]*@/, ''),
    'http://collector:4318/v1/logs',
  );
}

function resolveHeaders(option: Record<string, string>, url: URL): Headers {
  const headers = new Headers();
  if (url.username) {
    // fetch refuses a URL with credentials.
    const credentials = `${percentDecode(url.username)}:${percentDecode(url.password)}`;
    headers.set('authorization', `Basic ${Buffer.from(credentials).toString('base64')}`);
  }
  const given = [
    ...pairs('EXPORTER_OTLP_HEADERS'),
    ...pairs('EXPORTER_OTLP_LOGS_HEADERS'),
    ...Object.entries(option),
  ];
  for (const [name, value] of given) {
    try {
      if (value !== undefined) headers.set(name, value);
    } catch {
      // The value is left out: it is usually a key.
      throw invalidBackendOption(
        'otlpBackend',
        'headers',
        name,
        "headers: { 'x-api-key': 'one line of ASCII' }",
      );
    }
  }
  return headers;
}

export function resolveOtlpSettings(options: OtlpBackendOptions): OtlpSettings {
  checkOptionNames('otlpBackend', options, ['url', 'headers']);
  if (
    options.headers !== undefined &&
    (typeof options.headers !== 'object' || Array.isArray(options.headers))
  ) {
    throw invalidBackendOption(
      'otlpBackend',
      'headers',
      typeof options.headers,
      "headers: { 'x-api-key': key }",
    );
  }
  const url = resolveUrl(options.url);
  const headers = resolveHeaders(options.headers ?? {}, url);
  url.username = url.password = '';

  const gzip = exporterVariable('COMPRESSION')?.toLowerCase() === 'gzip';
  headers.set('content-type', 'application/json');
  if (gzip) headers.set('content-encoding', 'gzip');

  const serviceName = variable('SERVICE_NAME');
  const timeout = Math.floor(Number(exporterVariable('TIMEOUT')));
  return {
    url: url.href,
    headers,
    gzip,
    timeout: timeout > 0 ? timeout : undefined,
    resource: {
      ...Object.fromEntries(pairs('RESOURCE_ATTRIBUTES')),
      ...(serviceName && { 'service.name': serviceName }),
    },
  };
}
