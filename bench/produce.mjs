// Writes 10,000 events a second to a remote backend. Arguments: its name, a loopback URL, and the seconds to go on.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { cloudWatchBackend } from '../dist/esm/cloudwatch.js';
import { JhalogModule, LogEventService } from '../dist/esm/index.js';
import { otlpBackend } from '../dist/esm/otlp.js';

const PER_MILLISECOND = 10;
const [name, url, duration] = process.argv.slice(2);

// With these, the AWS SDK asks no metadata service.
for (const variable of Object.keys(process.env))
  if (/^(?:AWS|OTEL)_/.test(variable)) delete process.env[variable];
Object.assign(process.env, {
  AWS_ENDPOINT_URL: url,
  AWS_REGION: 'eu-west-1',
  AWS_ACCESS_KEY_ID: 'bench',
  AWS_SECRET_ACCESS_KEY: 'bench',
  AWS_EC2_METADATA_DISABLED: 'true',
});

class AppModule {}
const backend = name === 'otlp' ? otlpBackend({ url }) : cloudWatchBackend({ logGroupName: 'bench' });
Module({ imports: [JhalogModule.forRoot({ backend })] })(AppModule);
const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
const log = app.get(LogEventService);

// About as large as an access event.
const fields = {
  verb: 'GET',
  url: '/orders/ord_1',
  template: '/orders/:id',
  status: 200,
  agent: 'x'.repeat(110),
};
const total = Number(duration) * 1000 * PER_MILLISECOND;
const start = performance.now();
let produced = 0;
while (produced < total) {
  await sleep(5);
  const due = Math.min(total, (performance.now() - start) * PER_MILLISECOND);
  for (; produced < due; produced++) log.run('order', () => log.set(fields));
}
const end = performance.now();
await log.flush(60);
const lag = (performance.now() - end) / 1000;
await app.close();
console.log(JSON.stringify({ produced, seconds: (end - start) / 1000, lag }));
