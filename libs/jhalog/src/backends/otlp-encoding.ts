import type { LogRecord } from '../delivery/log-backend.js';
import type { JhalogLevel } from '../format/level.js';

const SEVERITY: Readonly<Record<JhalogLevel, [number: number, text: string]>> = {
  debug: [5, 'DEBUG'],
  info: [9, 'INFO'],
  warning: [13, 'WARN'],
  error: [17, 'ERROR'],
  critical: [21, 'FATAL'],
};

const ACCESS_ATTRIBUTES: ReadonlyMap<string, string> = new Map([
  ['method', 'http.request.method'],
  ['path', 'url.path'],
  ['route', 'http.route'],
  ['status_code', 'http.response.status_code'],
  ['client_ip', 'client.address'],
  ['client_user_agent', 'user_agent.original'],
  ['error_type', 'error.type'],
]);
const STANDARD_NAMES = new Set(ACCESS_ATTRIBUTES.values());

/** These have a place of their own in the record or the resource. */
const NOT_ATTRIBUTES = new Set(['level', 'date', 'server_id', 'trace_id', 'span_id']);

interface KeyValue {
  key: string;
  value: object;
}

function anyValue(value: unknown): object {
  if (typeof value === 'string') return { stringValue: value };
  if (typeof value === 'boolean') return { boolValue: value };
  if (typeof value === 'number')
    return Number.isSafeInteger(value) ? { intValue: String(value) } : { doubleValue: value };
  if (Array.isArray(value)) return { arrayValue: { values: value.map(anyValue) } };
  return value ? { kvlistValue: { values: keyValues(value) } } : {};
}

function keyValues(object: object): KeyValue[] {
  return Object.entries(object).map(([key, value]) => ({ key, value: anyValue(value) }));
}

function encodeRecord({ line, level, time }: LogRecord, observed: string): object {
  const event = JSON.parse(line) as Record<string, unknown>;
  const attributes: KeyValue[] = [];
  for (const [name, value] of Object.entries(event)) {
    // A custom field must not pass for a standard attribute.
    if (NOT_ATTRIBUTES.has(name) || STANDARD_NAMES.has(name)) continue;
    // A duration stays a double when it happens to be whole, or stores would see two types.
    const encoded = name === 'execution_time' ? { doubleValue: value } : anyValue(value);
    attributes.push({ key: ACCESS_ATTRIBUTES.get(name) ?? name, value: encoded });
  }
  const { type, method, path, status_code: status, message } = event;
  const summary = type === 'access' ? `${method} ${path} ${status}` : type;
  return {
    timeUnixNano: `${time}000000`,
    observedTimeUnixNano: observed,
    severityNumber: SEVERITY[level][0],
    severityText: SEVERITY[level][1],
    body: anyValue(type === 'log' ? (message ?? '') : summary),
    attributes,
    traceId: event['trace_id'],
    spanId: event['span_id'],
  };
}

/** The body of an OTLP/JSON export request. */
export function encodeLogs(
  records: readonly LogRecord[],
  resource: Readonly<Record<string, string>>,
): string {
  const observed = `${Date.now()}000000`;
  const logRecords = records.map((record) => encodeRecord(record, observed));
  return JSON.stringify({
    resourceLogs: [
      {
        resource: { attributes: keyValues(resource) },
        scopeLogs: [{ scope: { name: 'nestjs-jhalog' }, logRecords }],
      },
    ],
  });
}
