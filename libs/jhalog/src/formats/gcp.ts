import { firstStack } from '../errors/stack.js';
import type { JhalogLevel } from '../events/level.js';
import { quote } from '../serializer/json-text.js';
import type { Json, LineFields } from './line-fields.js';
import type { VendorFields } from './vendor-line.js';
import { decode, errorStack, member, nested, requestId, setting, summary } from './vendor-values.js';

const SEVERITY: Readonly<Record<JhalogLevel, string>> = {
  debug: '"severity":"DEBUG"',
  info: '"severity":"INFO"',
  warning: '"severity":"WARNING"',
  error: '"severity":"ERROR"',
  critical: '"severity":"CRITICAL"',
};

/** Google reads no exponent in a duration. */
const plainDecimal = (seconds: Json | undefined): string | undefined =>
  seconds?.includes('e') ? Number(seconds).toFixed(9) : seconds;

function httpRequest(fields: LineFields): string {
  if (fields.type !== 'access' || fields.method === undefined) return '';
  return (
    `,"httpRequest":{"requestMethod":${fields.method}` +
    member(',"requestUrl":', fields.path) +
    member(',"status":', fields.statusCode) +
    member(',"userAgent":', fields.userAgent) +
    member(',"remoteIp":', fields.clientIp) +
    nested(',"responseSize":"', fields.responseSize, '"') +
    nested(',"latency":"', plainDecimal(fields.executionTime), 's"') +
    '}'
  );
}

/** Google Cloud Logging's structured logs, and Error Reporting. */
export function gcpFields(serverVersion: string | undefined): VendorFields {
  const { GOOGLE_CLOUD_PROJECT: project, K_SERVICE, GAE_SERVICE, OTEL_SERVICE_NAME } = process.env;
  const traceStart = project ? quote(`projects/${project}/traces/`).slice(0, -1) : '"';
  const service = setting(OTEL_SERVICE_NAME || K_SERVICE || GAE_SERVICE) ?? '"nestjs"';
  const version = member(',"version":', setting(serverVersion));
  const serviceContext = `,"serviceContext":{"service":${service}${version}}`;

  return (fields, { level, time }) => {
    const seconds = Math.floor(time / 1000);
    // Error Reporting takes every entry with a stack there for a fault, which a refused request is not.
    const stack = level === 'error' || level === 'critical' ? errorStack(fields) : undefined;
    return (
      `${SEVERITY[level]},"message":${summary(fields)}` +
      `,"timestamp":{"seconds":${seconds},"nanos":${Math.round((time - seconds * 1000) * 1e6)}}` +
      httpRequest(fields) +
      nested(
        ',"logging.googleapis.com/operation":{"id":',
        requestId(fields) ?? fields.id ?? fields.parentId,
        '}',
      ) +
      member(',"logging.googleapis.com/trace":', fields.traceId && traceStart + fields.traceId.slice(1)) +
      member(',"logging.googleapis.com/spanId":', fields.spanId) +
      nested(',"stack_trace":', stack && quote(firstStack(decode(stack))), serviceContext)
    );
  };
}
