import type { Type } from '@nestjs/common';
import { DiscoveryService, type ModulesContainer } from '@nestjs/core';
import { isObject } from '../../utils/safe-read.js';

export interface ProviderInstance {
  readonly instance: object;
  /** If false, `instance` only stands for those that are made later, for each request or job. */
  readonly isStatic: boolean;
}

/** The application's providers and controllers, each once. */
export function providerInstances(modules: ModulesContainer): ProviderInstance[] {
  const discovery = new DiscoveryService(modules);
  const found = new Map<object, ProviderInstance>();
  for (const wrapper of [...discovery.getProviders(), ...discovery.getControllers()]) {
    const instance: unknown = wrapper.instance;
    if (isObject(instance) && !found.has(instance))
      found.set(instance, { instance, isStatic: wrapper.isDependencyTreeStatic() });
  }
  return [...found.values()];
}

export function modulesWith(modules: ModulesContainer, provider: Type): { distance: number }[] {
  return [...modules.values()].filter((module) => module.providers.has(provider));
}
