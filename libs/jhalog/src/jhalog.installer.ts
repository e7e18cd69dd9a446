import { Inject, Logger, type OnApplicationShutdown, type OnModuleInit, type Type } from '@nestjs/common';
import { ApplicationConfig, ExternalContextCreator, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { CatchAllFilter } from './errors/catch-all.filter.js';
import { TimeoutInterceptor } from './http/timeout/timeout.interceptor.js';
import { currentBootLogs } from './logger/jhalog-logger.js';
import { settingsWarnings } from './options/settings.js';
import { BootCheck } from './platform/boot-check.js';
import { checkInternals } from './platform/check-internals.js';
import { addGlobalFilter, addGlobalInterceptor, globalPrefixOf } from './platform/nest/application-config.js';
import { registerApplication } from './platform/nest/applications.js';
import { attachToBoot, setHookOrder } from './platform/nest/boot.js';
import { attachToEnhancerLists, loadRouterFiltersClass } from './platform/nest/enhancers.js';
import { attachToHandlerCalls } from './platform/nest/watch-handlers.js';
import { attachToRouter, loadRouterClass } from './platform/nest/router.js';
import { HttpPlatform } from './platform/server/http-adapter.js';
import { attachToGateways } from './platform/transports/gateways.js';
import { attachToGraphql } from './platform/transports/graphql.js';
import { attachToClients, loadMicroservices } from './platform/transports/message-clients.js';
import { attachToMicroservices } from './platform/transports/microservices.js';
import { TracingInstaller } from './propagation/tracing.installer.js';
import { Runtime } from './runtime.js';

/** Parts of Nest that are loaded at run time, since they may be missing. */
export interface NestParts {
  readonly router: unknown;
  readonly routerFilters: unknown;
  readonly microservices: unknown;
}

export const NEST_PARTS = Symbol('nestjs-jhalog.nestParts');

export async function loadNestParts(): Promise<NestParts> {
  return {
    router: await loadRouterClass(),
    routerFilters: await loadRouterFiltersClass(),
    microservices: await loadMicroservices(),
  };
}

/** Connects the runtime to one application. Its module starts before every other, and so ends after them. */
export class JhalogInstaller implements OnModuleInit, OnApplicationShutdown {
  private readonly check = new BootCheck();
  private readonly checked: Promise<void>;
  private readonly http: HttpPlatform;
  private readonly tracing: TracingInstaller;

  constructor(
    @Inject(Runtime) private readonly runtime: Runtime,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(ExternalContextCreator) contextCreator: ExternalContextCreator,
    @Inject(NEST_PARTS) parts: NestParts,
  ) {
    const { check } = this;
    const { tracker, messages, writer, lifecycle, settings } = runtime;
    const interceptor = new TimeoutInterceptor();
    const catchAllFilter = new CatchAllFilter(settings.exceptionHandlers, writer, adapterHost);
    this.tracing = new TracingInstaller(modules, runtime.tasks, check);
    registerApplication(modules, {
      tracker,
      interceptor,
      catchAllFilter,
      onBootFailed: (error) => lifecycle.onBootFailed(error).finally(() => this.tracing.stop()),
    });

    addGlobalFilter(config, catchAllFilter, check);
    if (attachToEnhancerLists(contextCreator, parts.routerFilters, check))
      addGlobalInterceptor(config, interceptor, check);
    attachToRouter(parts.router, check);
    attachToHandlerCalls(contextCreator, check);
    attachToMicroservices(modules, messages, check);
    attachToClients(parts.microservices, check);
    attachToGateways(config, messages, check);
    attachToBoot(check);
    this.placeHooks(JhalogInstaller, 'first');
    this.checked = checkInternals(check, {
      bootLogs: currentBootLogs() !== undefined,
      processHooks: settings.processHooks,
    });
    this.http = new HttpPlatform(adapterHost, tracker, check);
    this.http.watchHost();

    for (const warning of settingsWarnings(settings)) new Logger('Jhalog').warn(warning);
  }

  /** Makes the hooks of the module that has `provider` run before or after those of every other. */
  placeHooks(provider: Type, position: 'first' | 'last'): void {
    setHookOrder(this.modules, provider, position, this.check);
  }

  async onModuleInit(): Promise<void> {
    this.runtime.takeBootLogs();
    this.runtime.trailReader.loginRoutes.setGlobalPrefix(globalPrefixOf(this.config, this.check));
    this.http.attach();
    attachToGraphql(this.modules, () => this.adapterHost.httpAdapter.getInstance(), this.check);
    await Promise.all([this.checked, this.tracing.start(), this.runtime.lifecycle.onInit()]);
  }

  /** Called after the bootstrap hooks of the application. */
  onStarted(): void {
    const { lifecycle } = this.runtime;
    this.http.onBootstrap((error) => lifecycle.onListenFailed(error));
    lifecycle.onStarted();
  }

  /** Nest closes its servers next. */
  beforeApplicationShutdown(): void {
    this.runtime.lifecycle.onServerClosing();
  }

  onApplicationShutdown(signal?: string): Promise<void> {
    return this.runtime.lifecycle.close(signal).finally(() => this.tracing.stop());
  }
}
