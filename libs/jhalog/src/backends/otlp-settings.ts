import { readFileSync } from 'node:fs';
import { validateHeaderValue } from 'node:http';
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
  readonly headers: Readonly<Record<string, string>>;
  readonly tls: { readonly ca?: Buffer; readonly cert?: Buffer; readonly key?: Buffer };
  readonly gzip: boolean;
  /** In milliseconds. */
  readonly timeout: number | undefined;
  readonly resource: Readonly<Record<string, string>>;
}

const variable = (name: string): string | undefined => process.env[`OTEL_${name}`]?.trim() || undefined;
const exporterVariable = (name: string): string | undefined =>
  variable(`EXPORTER_OTLP_LOGS_${name}`) ?? variable(`EXPORTER_OTLP_${name}`);
const nameOfExporterVariable = (name: string): string =>
  `OTEL_EXPORTER_OTLP_${variable(`EXPORTER_OTLP_LOGS_${name}`) ? 'LOGS_' : ''}${name}`;

function readPem(name: string): Buffer | undefined {
  const path = exporterVariable(name);
  try {
    return path === undefined ? undefined : readFileSync(path);
  } catch {
    // The value may be a key, pasted in place of its path.
    const shown = path?.includes('-----') ? 'PEM text' : path;
    throw invalidBackendOption('otlpBackend', nameOfExporterVariable(name), shown, '/a/readable/file.pem');
  }
}

/** Other signals may well use gRPC; what cannot work is sending these logs to the address that is meant for it. */
function refuseGrpc(options: OtlpBackendOptions): void {
  const hasOwnUrl =
    options.url || (variable('EXPORTER_OTLP_LOGS_ENDPOINT') && !variable('EXPORTER_OTLP_LOGS_PROTOCOL'));
  if (hasOwnUrl || exporterVariable('PROTOCOL')?.toLowerCase() !== 'grpc') return;
  throw new Error(
    `nestjs-jhalog: otlpBackend() sends OTLP over HTTP, but ${nameOfExporterVariable('PROTOCOL')} is grpc. ` +
      "Give it the collector's HTTP address: otlpBackend({ url: 'http://collector:4318/v1/logs' })",
  );
}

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
  const name = option ? 'url' : nameOfExporterVariable('ENDPOINT');
  throw invalidBackendOption(
    'otlpBackend',
    name,
    String(text).replace(/[^/]*@/, ''),
    'http://collector:4318/v1/logs',
  );
}

function resolveHeaders(option: Record<string, string>, url: URL): Headers {
  const headers = new Headers({ 'user-agent': 'nestjs-jhalog' });
  if (url.username || url.password) {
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
      if (value === undefined) continue;
      headers.set(name, value);
      validateHeaderValue(name, headers.get(name)!);
    } catch {
      // The value is usually a key, and after a typing mistake so is the end of the name.
      throw invalidBackendOption(
        'otlpBackend',
        'headers',
        name.replace(/[^\w-][^]*/, '...'),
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
  refuseGrpc(options);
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
    headers: Object.fromEntries(headers),
    tls: { ca: readPem('CERTIFICATE'), cert: readPem('CLIENT_CERTIFICATE'), key: readPem('CLIENT_KEY') },
    gzip,
    timeout: timeout > 0 ? timeout : undefined,
    resource: {
      ...Object.fromEntries(pairs('RESOURCE_ATTRIBUTES')),
      ...(serviceName && { 'service.name': serviceName }),
    },
  };
}
