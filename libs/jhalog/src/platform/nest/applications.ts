import type { ModulesContainer } from '@nestjs/core';
import type { RequestTracker } from '../../http/request-tracker.js';

/** What the wrappers on Nest's shared classes need of one application that has the module. */
export interface Application {
  readonly tracker: RequestTracker;
  readonly interceptor: object;
  readonly catchAllFilter: object;
  readonly onBootFailed: (error: unknown) => Promise<void>;
}

const applications = new WeakMap<object, Application>();

export function registerApplication(modules: ModulesContainer, application: Application): void {
  applications.set(modules, application);
}

export function applicationWith(modules: ModulesContainer): Application | undefined {
  return applications.get(modules);
}

/** The application of one of Nest's objects that has a `container`, unless it runs without the module. */
export function applicationOf(owner: unknown): Application | undefined {
  const modules = (owner as { container?: { getModules?(): object } } | undefined)?.container?.getModules?.();
  return modules && applications.get(modules);
}
