import type { Trace } from '../../events/trace.js';
import { read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';

interface OpenTelemetryGlobal {
  context?: { active(): { getValue(key: symbol): { spanContext(): Required<Trace> } | undefined } };
}

// The API package keeps its state under these two symbols, so it need not be imported, or installed.
const API = Symbol.for('opentelemetry.js.api.1');
const SPAN = Symbol.for('OpenTelemetry Context Key SPAN');

/** The active OpenTelemetry span, if there is one. */
export function activeTrace(): Trace | undefined {
  const api = (globalThis as Record<symbol, OpenTelemetryGlobal | undefined>)[API];
  try {
    const span = api?.context?.active().getValue(SPAN)?.spanContext();
    return span && /[^0]/.test(span.traceId) ? span : undefined;
  } catch {
    return undefined;
  }
}

/** Each major version of the API has a global of its own, which has a `context` once a context manager is set. */
export function checkOpenTelemetry(check: BootCheck): void {
  const isInUse = Object.getOwnPropertySymbols(globalThis).some(({ description }) =>
    description?.startsWith('opentelemetry.js.api.'),
  );
  const api = read(globalThis, API);
  const context = read(api, 'context');
  check.has(
    !isInUse || (api && (!context || read(context, 'active'))),
    "The global of OpenTelemetry's API 1",
    'events have no span_id, and a trace_id only from a traceparent header',
  );
}
