import { type AbstractHttpAdapter, MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { RUNTIME_HANDLE, type RuntimeHandle } from '../../runtime-handle.js';
import { read } from '../../utils/safe-read.js';
import { GATEWAY_KEY, MICROSERVICE_KEY } from '../nest/metadata.js';
import { providerInstances } from '../nest/providers.js';

const HANDLER_KEYS = {
  'GraphQL resolvers': 'graphql:resolver_type',
  'Microservice handlers': MICROSERVICE_KEY,
  'WebSocket gateways': GATEWAY_KEY,
};

/** A `NestApplication`, with the private members that the audit reads. */
export interface NestApplicationInternals {
  readonly container: { getModules(): ModulesContainer };
  readonly config: {
    getGlobalPrefix(): string;
  };
  readonly routesResolver: object;
  getHttpAdapter(): AbstractHttpAdapter;
  init(): Promise<unknown>;
  close(): Promise<void>;
}

export const modulesOf = (app: NestApplicationInternals): ModulesContainer => app.container.getModules();

export function runtimeHandleOf(modules: ModulesContainer): RuntimeHandle | undefined {
  for (const { providers } of modules.values()) {
    const provider = providers.get(Symbol.for(RUNTIME_HANDLE));
    if (provider) return provider.instance as RuntimeHandle;
  }
  return undefined;
}

/** Every provider and controller, once. For a request-scoped one, Nest keeps an empty object of its class. */
export function instancesOf(modules: ModulesContainer): object[] {
  return providerInstances(modules).map(({ instance }) => instance);
}

/** The class as the prototype tells it: a Proxy, such as an ORM's client, may answer or throw for any property. */
export function classOf(instance: object): { readonly name: string } | undefined {
  const type = read(Object.getPrototypeOf(instance), 'constructor');
  return typeof type === 'function' ? type : undefined;
}

/** Optional packages are known by the names of their classes, so that none is imported. */
export function instancesNamed(modules: ModulesContainer, className: string): object[] {
  return instancesOf(modules).filter((instance) => classOf(instance)?.name === className);
}

/** What takes calls that are no HTTP requests to a controller, in words. */
export function otherTransportsOf(modules: ModulesContainer): string[] {
  const scanner = new MetadataScanner();
  const methods = instancesOf(modules).flatMap((instance) => {
    const prototype = Object.getPrototypeOf(instance) as object | null;
    return scanner.getAllMethodNames(prototype).map((name) => read(prototype, name) as object);
  });
  return Object.entries(HANDLER_KEYS)
    .filter(([, key]) => methods.some((method) => Reflect.hasMetadata(key, method)))
    .map(([name]) => name);
}
