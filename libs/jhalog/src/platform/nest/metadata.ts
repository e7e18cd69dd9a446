import { MetadataScanner } from '@nestjs/core';
import { read, readString } from '../../utils/safe-read.js';

// Nest's metadata keys.
export const FILTERS_KEY = '__exceptionFilters__';
export const GUARDS_KEY = '__guards__';
export const INTERCEPTORS_KEY = '__interceptors__';
export const CATCH_KEY = '__filterCatchExceptions__';
export const MICROSERVICE_KEY = 'microservices:pattern';
export const GATEWAY_KEY = 'websockets:message_mapping';
const SSE_KEY = '__sse__';
const ARGUMENTS_KEY = '__routeArguments__';
const PASSTHROUGH_KEY = '__responsePassthrough__';

/** A method of a controller, resolver or gateway. */
export interface HandlerRef {
  readonly instance: object;
  readonly method: { readonly name: string };
}

/** A decorator may have replaced the method with a function of another name, or of none. */
function keyOf({ instance, method }: HandlerRef): string {
  if (read(instance, method.name) === method) return method.name;
  const names = new MetadataScanner().getAllMethodNames(Object.getPrototypeOf(instance) as object);
  return names.find((name) => read(instance, name) === method) ?? method.name;
}

/** Such as `OrdersController.create`. */
export function handlerName(handler: HandlerRef): string {
  return `${readString(handler.instance.constructor, 'name')}.${keyOf(handler)}`;
}

/**
 * Whether the handler answers through `@Res()` or `@Next()`, and so may do it after it has returned.
 * Nest keys a parameter as `<kind>:<index>`, where kinds 1 and 2 are those two.
 */
export function usesRawResponse(handler: HandlerRef): boolean {
  const metadata = (key: string): unknown =>
    Reflect.getMetadata(key, handler.instance.constructor, keyOf(handler));
  return (
    !metadata(PASSTHROUGH_KEY) && Object.keys(metadata(ARGUMENTS_KEY) ?? {}).some((key) => /^[12]:/.test(key))
  );
}

export function isSseHandler(method: object): boolean {
  return Reflect.hasMetadata(SSE_KEY, method);
}

export function isMessageHandler(method: object): boolean {
  return [MICROSERVICE_KEY, GATEWAY_KEY].some((key) => Reflect.hasMetadata(key, method));
}
