import { Logger } from '@nestjs/common';
import { trace } from '@opentelemetry/api';
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { JhalogLogger } from 'nestjs-jhalog';
import { createRequire } from 'node:module';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { PLATFORMS } from '../support/app.js';
import { head, rawConnection } from '../support/client.js';
import { bootHandler } from '../support/handler.js';

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
const PARENT = '00f067aa0ba902b7';
const VALID = `00-${TRACE}-${PARENT}-01`;

describe.each(PLATFORMS)('without OpenTelemetry, on %s', (platform) => {
  it("a valid traceparent gives the trace id, but not the caller's span", async () => {
    const { call, backend } = await bootHandler(platform, (log) => log.run('task', () => undefined));
    const traceOf = async (traceparent) => {
      const { event } = await call('/', { headers: { traceparent } });
      expect(event).not.toHaveProperty('span_id');
      return event.trace_id;
    };
    for (const header of [VALID, `01-${TRACE}-${PARENT}-01-future`])
      expect(await traceOf(header)).toBe(TRACE);
    expect((await backend.waitFor({ type: 'task' })).trace_id).toBe(TRACE);

    const invalid = [
      VALID.toUpperCase(),
      `ff${VALID.slice(2)}`,
      `${VALID}-more`,
      VALID.replace(TRACE, '0'.repeat(32)),
      VALID.replace(PARENT, '0'.repeat(16)),
      [VALID, VALID],
      'x',
    ];
    for (const header of invalid) expect(await traceOf(header)).toBeUndefined();
  });
});

describe('with the OpenTelemetry SDK', () => {
  const exporter = new InMemorySpanExporter();
  beforeAll(() => {
    const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    provider.register();
    new HttpInstrumentation().setTracerProvider(provider);
    // The instrumentation patches the module when it is required.
    createRequire(import.meta.url)('http');
  });

  it.each(PLATFORMS)('events on %s carry the span that was active', async (platform) => {
    exporter.reset();
    const handle = () =>
      trace.getTracer('test').startActiveSpan('inner', (span) => {
        new Logger().log('inside');
        span.end();
      });
    const { port, backend } = await bootHandler(
      platform,
      handle,
      {},
      { configure: (app) => app.useLogger(app.get(JhalogLogger)) },
    );
    await rawConnection(port, head('GET', '/', { traceparent: VALID }));
    await vi.waitUntil(() => exporter.getFinishedSpans().length === 2, { timeout: 10_000 });
    const [inner, server] = exporter.getFinishedSpans().map((span) => span.spanContext().spanId);
    expect(await backend.waitFor({ type: 'access' })).toMatchObject({ trace_id: TRACE, span_id: server });
    expect(await backend.waitFor({ message: 'inside' })).toMatchObject({ trace_id: TRACE, span_id: inner });
  });
});
