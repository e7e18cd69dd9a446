import { channel } from 'node:diagnostics_channel';
import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { EventWriter } from './events/event-writer.js';
import { JHALOG_OPTIONS } from './jhalog.constants.js';
import { JhalogInstaller, loadNestParts, NEST_PARTS } from './jhalog.installer.js';
import { Lifecycle } from './lifecycle/lifecycle.js';
import { JhalogStartupModule } from './lifecycle/startup.module.js';
import { LogEventService } from './log-event.service.js';
import { JhalogLogger } from './logger/jhalog-logger.js';
import type { JhalogAsyncOptions, JhalogOptions } from './options/jhalog-options.js';
import { asyncOptionsProviders } from './options/options.providers.js';
import { resolveSettings } from './options/settings.js';
import { modulesWith } from './platform/nest/providers.js';
import { templatesOf } from './platform/server/express-layers.js';
import { RUNTIME_HANDLE, type RuntimeHandle } from './runtime-handle.js';
import { Runtime } from './runtime.js';
import { TaskRunner } from './tasks/task-runner.js';

function createRuntime(options: unknown, modules: ModulesContainer): Runtime {
  if (modulesWith(modules, Runtime).length > 1) {
    throw new Error(
      'nestjs-jhalog: JhalogModule.forRoot() is imported twice. It is global: import it once, in the root module.',
    );
  }
  const runtime = new Runtime(resolveSettings(options));
  runtime.lifecycle.listenFromFirstEvent();
  runtime.takeBootLogs();
  return runtime;
}

function createHandle(runtime: Runtime, modules: ModulesContainer): RuntimeHandle {
  const handle = { runtime, modules, templatesOf };
  channel(RUNTIME_HANDLE).publish(handle);
  return handle;
}

function createModule(optionsProviders: Provider[], imports: DynamicModule['imports'] = []): DynamicModule {
  return {
    module: JhalogModule,
    global: true,
    imports: [...imports, JhalogStartupModule],
    providers: [
      ...optionsProviders,
      { provide: Runtime, useFactory: createRuntime, inject: [JHALOG_OPTIONS, ModulesContainer] },
      { provide: Symbol.for(RUNTIME_HANDLE), useFactory: createHandle, inject: [Runtime, ModulesContainer] },
      { provide: EventWriter, useFactory: ({ writer }: Runtime) => writer, inject: [Runtime] },
      { provide: TaskRunner, useFactory: ({ tasks }: Runtime) => tasks, inject: [Runtime] },
      { provide: Lifecycle, useFactory: ({ lifecycle }: Runtime) => lifecycle, inject: [Runtime] },
      { provide: NEST_PARTS, useFactory: loadNestParts },
      JhalogInstaller,
      LogEventService,
      JhalogLogger,
    ],
    exports: [LogEventService, JhalogLogger, EventWriter, TaskRunner, Lifecycle, JhalogInstaller],
  };
}

/** One JSON event for every request. Import `forRoot()` once, in the root module; nothing else is needed. */
@Module({})
export class JhalogModule {
  /** Sets the module up. Invalid options stop the boot. */
  static forRoot(options?: JhalogOptions): DynamicModule {
    return createModule([{ provide: JHALOG_OPTIONS, useFactory: () => options }]);
  }

  /** As `forRoot`, with options that come from other providers. */
  static forRootAsync(options: JhalogAsyncOptions): DynamicModule {
    return createModule(asyncOptionsProviders(options), options.imports);
  }
}
