import type { ArgumentsHost } from '@nestjs/common';
import type { ExternalContextCreator } from '@nestjs/core';
import { routeSettingsOf } from '../../decorators/route-settings.js';
import { RouteSettingsGuard } from '../../http/route-settings.guard.js';
import { read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { prototypeWith, wrapMethod } from '../wrap-method.js';
import { type Application, applicationOf } from './applications.js';
import { ErrorObserverFilter, LeaveToNestFilter, observeFilter } from './error-observer.filter.js';
import { hasEnhancerKeys } from './metadata-check.js';
import {
  CATCH_KEY,
  FILTERS_KEY,
  GUARDS_KEY,
  INTERCEPTORS_KEY,
  isMessageHandler,
  isSseHandler,
} from './metadata.js';
import { isBuildingRoute } from './router.js';

// Nest makes each handler's lists of guards, interceptors and filters in one method, on every transport. Adjusting
// the lists there leaves the application's own classes, methods and metadata as they are.

/** A filter as Nest keeps it. */
interface BoundFilter {
  readonly func: (error: unknown, host: ArgumentsHost) => unknown;
  readonly exceptionMetatypes: unknown[];
}

interface ContextCreator {
  createConcreteContext(enhancers: object[]): unknown[];
}

type CreateContext = (
  this: ContextCreator,
  instance: object,
  method: object,
  key: string,
  ...rest: unknown[]
) => unknown[];

/** The members of an `ExternalContextCreator` that make the three lists. Each class declares its own `container`. */
const CREATORS = ['filtersContextCreator', 'guardsContextCreator', 'interceptorsContextCreator'];

/** The class that makes the filters of resolvers, and of whatever else libraries run through Nest's enhancers. */
let externalFilters: unknown;
/** The class that makes the filters of HTTP routes. */
let routerFilters: unknown;

/** Imported by its path, and at run time, so that a Nest without that file still boots. */
export async function loadRouterFiltersClass(): Promise<unknown> {
  try {
    return (await import('@nestjs/core/router/router-exception-filters.js')).RouterExceptionFilters;
  } catch {
    return undefined;
  }
}

function adjustFilters(
  creator: ContextCreator,
  filters: BoundFilter[],
  method: object,
  application: Application,
): unknown[] {
  // Nest keeps no reference to a filter, but it keeps this very list, by which ours can be told from the others.
  const catchAllMetatypes: unknown = Reflect.getMetadata(CATCH_KEY, application.catchAllFilter.constructor);
  const theirs = filters.filter(({ exceptionMetatypes }) => exceptionMetatypes !== catchAllMetatypes);
  const observing = (filter: BoundFilter): BoundFilter => ({
    ...filter,
    func: (error, host) => observeFilter(error, host, () => filter.func(error, host)),
  });

  // Nest asks the last filter of the list first.
  if (creator.constructor === externalFilters)
    return [...(creator.createConcreteContext([new LeaveToNestFilter()]) as BoundFilter[]), ...theirs].map(
      observing,
    );
  // One method can be both a route and a message handler.
  if (creator.constructor === routerFilters || !isMessageHandler(method)) return filters.map(observing);
  return [...theirs, ...creator.createConcreteContext([new ErrorObserverFilter()])];
}

const adjustLists = (createContext: CreateContext): CreateContext =>
  function (instance, method, key, ...rest) {
    const list = createContext.call(this, instance, method, key, ...rest);
    const application = applicationOf(this);
    if (!application || typeof method !== 'function') return list;

    if (key === FILTERS_KEY) return adjustFilters(this, list as BoundFilter[], method, application);
    // With any interceptor, Nest calls a message handler only if its result is subscribed to, and sends the 200 of
    // an `@Sse()` route before its handler can refuse.
    if (key === INTERCEPTORS_KEY && (!isBuildingRoute() || isSseHandler(method)))
      return list.filter((interceptor) => interceptor !== application.interceptor);
    const settings =
      key === GUARDS_KEY && !isBuildingRoute() && routeSettingsOf(instance.constructor, method);
    return settings ? [new RouteSettingsGuard(settings), ...list] : list;
  };

function bindsFiltersAsExpected(creator: unknown): boolean {
  try {
    const [bound] = (creator as ContextCreator).createConcreteContext([
      new LeaveToNestFilter(),
    ]) as BoundFilter[];
    const types: unknown = Reflect.getMetadata(CATCH_KEY, LeaveToNestFilter);
    return typeof bound!.func === 'function' && types !== undefined && bound!.exceptionMetatypes === types;
  } catch {
    return false;
  }
}

/** Returns whether the lists can be adjusted, without which the global interceptor would do harm. */
export function attachToEnhancerLists(
  external: ExternalContextCreator,
  routerFiltersClass: unknown,
  check: BootCheck,
): boolean {
  routerFilters = routerFiltersClass;
  check.has(
    routerFiltersClass,
    "Nest's RouterExceptionFilters",
    "a route that is also a message handler gets Nest's own reply to an unexpected error",
  );
  const creator = read(external, 'filtersContextCreator');
  externalFilters = read(creator, 'constructor') ?? externalFilters;
  const isAttached =
    CREATORS.every((name) => applicationOf(read(external, name))) &&
    hasEnhancerKeys() &&
    bindsFiltersAsExpected(creator) &&
    wrapMethod(prototypeWith(creator, 'createContext'), 'createContext', adjustLists);
  return check.has(
    isAttached,
    "Nest's ContextCreator",
    "events lack the errors that the application's filters take from middleware and guards, a timeout is answered without the filters and has no late_result, " +
      'and @SkipAccessLog() and @RequestTimeout() work on HTTP routes only',
  );
}
