import { Injectable } from '@nestjs/common';
import type { JhalogEvent, LogBackend, LogRecord } from 'nestjs-jhalog';
import { Counter, Registry } from 'prom-client';

/** A backend that sends nothing anywhere: it turns events into Prometheus counters. */
@Injectable()
export class MetricsBackend implements LogBackend {
  readonly name = 'metrics';
  readonly registry = new Registry();

  private readonly requests = new Counter({
    name: 'http_requests_total',
    help: 'Requests by route and status',
    labelNames: ['route', 'status'],
    registers: [this.registry],
  });

  private readonly securityEvents = new Counter({
    name: 'security_events_total',
    help: 'Security events by name',
    labelNames: ['event'],
    registers: [this.registry],
  });

  write(records: readonly LogRecord[]): void {
    for (const { line } of records) {
      const {
        type,
        route,
        status_code: status,
        security_events: entries = [],
      } = JSON.parse(line) as JhalogEvent;
      // By route, not path: clients choose paths, and each one would be a new time series.
      if (type === 'access') this.requests.inc({ route: route ?? 'unmatched', status });
      for (const { event } of entries) this.securityEvents.inc({ event });
    }
  }
}
