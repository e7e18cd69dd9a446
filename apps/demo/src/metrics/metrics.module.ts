import { Controller, Get, Header, Module } from '@nestjs/common';
import { Registry } from 'prom-client';
import { MetricsBackend } from './metrics.backend.js';

@Controller('metrics')
class MetricsController {
  constructor(private readonly backend: MetricsBackend) {}

  @Get()
  @Header('content-type', Registry.PROMETHEUS_CONTENT_TYPE)
  metrics(): Promise<string> {
    return this.backend.registry.metrics();
  }
}

@Module({ controllers: [MetricsController], providers: [MetricsBackend], exports: [MetricsBackend] })
export class MetricsModule {}
