import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { JhalogLogger } from 'nestjs-jhalog';
import { AppModule } from './app.module.js';
import { Config } from './config.js';
import { giveTour } from './tour.js';

async function main(): Promise<void> {
  // Nest's own logger is off until ours is in place, so stdout holds nothing but events.
  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  app.enableShutdownHooks();
  const config = app.get(Config);
  try {
    await app.listen(config.port, '127.0.0.1');
  } catch (error) {
    await app.close();
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    throw new Error(
      `port ${config.port} is already in use. Pick another: PORT=${config.port + 1} npm start`,
      { cause: error },
    );
  }
  app.useLogger(app.get(JhalogLogger));
  await giveTour(await app.getUrl(), config);
}

main().catch((error: Error) => {
  console.error(`The demo cannot start: ${error.message}`);
  process.exitCode = 1;
});
