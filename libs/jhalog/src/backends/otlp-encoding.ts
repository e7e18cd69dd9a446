import type { LogRecord } from '../delivery/log-backend.js';
import { FRAME_START, looksLikeStack } from '../errors/stack.js';
import type { JhalogLevel } from '../events/level.js';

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
const EXCEPTION_NAMES = ['exception.type', 'exception.message', 'exception.stacktrace'];
const ORIGINAL_METHOD = 'http.request.method_original';
const STANDARD_NAMES = new Set([...ACCESS_ATTRIBUTES.values(), ORIGINAL_METHOD, ...EXCEPTION_NAMES]);
const KNOWN_METHOD = /^(?:GET|HEAD|POST|PUT|PATCH|DELETE|CONNECT|OPTIONS|TRACE|QUERY)$/;
/** These stay doubles when they happen to be whole, or stores would see two types. */
const FRACTIONS = new Set([
  'execution_time',
  'os_uptime',
  'server_uptime',
  'sample_rate',
  'window',
  'busy_time',
  'calls.time',
  'job.wait_time',
]);
/** Protobuf decoders stop at 100 nested messages, and each level of an attribute takes three. Deeper values go as JSON. */
const MAX_DEPTH = 20;
const END_OF_HEADING = new RegExp(`${FRAME_START.source}|\n {4}code: |\nCaused by: `);

/** These have a place of their own in the record or the resource. */
const NOT_ATTRIBUTES = new Set(['level', 'date', 'server_id', 'trace_id', 'span_id']);

interface KeyValue {
  key: string;
  value: object;
}

/** `path` is the field's name with those of the objects around it, as in `FRACTIONS`. */
function anyValue(value: unknown, path = '', depth = 0): object {
  if (typeof value === 'string') return { stringValue: value };
  if (typeof value === 'boolean') return { boolValue: value };
  if (typeof value === 'number')
    return Number.isSafeInteger(value) && !FRACTIONS.has(path)
      ? { intValue: String(value) }
      : { doubleValue: value };
  if (!value) return {};
  if (depth >= MAX_DEPTH) return { stringValue: JSON.stringify(value) };
  if (Array.isArray(value))
    return { arrayValue: { values: value.map((item) => anyValue(item, path, depth + 1)) } };
  const values = new Attributes();
  for (const [key, item] of Object.entries(value))
    values.add(key, anyValue(item, `${path}.${key}`, depth + 1));
  return { kvlistValue: { values: values.list } };
}

/** OTLP forbids empty and repeated keys. Such a key gets underscores, so that its value is still sent. */
class Attributes {
  readonly list: KeyValue[] = [];
  private readonly keys = new Set<string>();

  add(name: string, value: object): void {
    let key = name;
    while (key === '' || this.keys.has(key)) key += '_';
    this.keys.add(key);
    this.list.push({ key, value });
  }
}

/** `error_detail` is a stack, which starts with the error's name and message, or else only a message. */
function addException(attributes: Attributes, type: unknown, detail: unknown): void {
  if (typeof type !== 'string') return;
  attributes.add('exception.type', anyValue(type));
  if (typeof detail !== 'string') return;
  const [heading = ''] = detail.split(END_OF_HEADING, 1);
  const hasStack = looksLikeStack(detail);
  const hasName = hasStack || heading.startsWith(`${type}: `);
  const message = hasName ? heading.replace(/^[\w$.]+(?: \[\w+\])?(?:: |$)/, '') : heading;
  if (message) attributes.add('exception.message', anyValue(message));
  if (hasStack) attributes.add('exception.stacktrace', anyValue(detail));
}

function encodeRecord({ line, level, time }: LogRecord, observed: string): object {
  const event = JSON.parse(line) as Record<string, unknown>;
  const attributes = new Attributes();
  for (const [name, value] of Object.entries(event)) {
    if (NOT_ATTRIBUTES.has(name)) continue;
    // A custom field must not pass for a standard attribute.
    const key = STANDARD_NAMES.has(name) ? `app.${name}` : (ACCESS_ATTRIBUTES.get(name) ?? name);
    const isUnusualMethod = name === 'method' && !KNOWN_METHOD.test(String(value));
    attributes.add(key, anyValue(isUnusualMethod ? '_OTHER' : value, name));
    if (isUnusualMethod) attributes.add(ORIGINAL_METHOD, anyValue(value));
  }
  addException(attributes, event['error_type'], event['error_detail']);
  const { type, method, path, status_code: status, message } = event;
  const summary = type === 'access' ? `${method} ${path} ${status}` : type;
  return {
    timeUnixNano: `${Math.round(time)}000000`,
    observedTimeUnixNano: observed,
    severityNumber: SEVERITY[level][0],
    severityText: SEVERITY[level][1],
    body: anyValue(type === 'log' ? (message ?? '') : summary),
    attributes: attributes.list,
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
        resource: {
          attributes: Object.entries(resource).map(([key, value]) => ({ key, value: anyValue(value) })),
        },
        scopeLogs: [{ scope: { name: 'nestjs-jhalog' }, logRecords }],
      },
    ],
  });
}
