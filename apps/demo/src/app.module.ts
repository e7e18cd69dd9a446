import { Module, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { JhalogModule } from 'nestjs-jhalog';
import { AuthModule } from './auth/auth.module.js';
import { Config, ConfigModule } from './config.js';
import { HealthController } from './health.controller.js';
import { MetricsBackend } from './metrics/metrics.backend.js';
import { MetricsModule } from './metrics/metrics.module.js';
import { OrdersModule } from './orders/orders.module.js';

@Module({
  imports: [
    ConfigModule,
    JhalogModule.forRootAsync({
      imports: [MetricsModule],
      inject: [Config, MetricsBackend],
      useFactory: (config: Config, metrics: MetricsBackend) => ({
        backend: ['stdout', metrics],
        serverVersion: '1.4.0',
        level: config.logLevel,
        ignorePaths: ['/health', '/metrics'],
        ipAddressesAllowed: true,
        alerts: true,
      }),
    }),
    MetricsModule,
    AuthModule,
    OrdersModule,
  ],
  controllers: [HealthController],
  providers: [{ provide: APP_PIPE, useValue: new ValidationPipe({ whitelist: true, transform: true }) }],
})
export class AppModule {}
