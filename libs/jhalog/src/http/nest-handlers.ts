import { currentEvent } from '../event/open-event.js';
import { read } from '../format/error-text.js';

/** The controller method that a request has reached. */
export interface RouteHandler {
  getClass(): object;
  getHandler(): { name: string };
}

/**
 * Whether the handler answers through `@Res()` or `@Next()`, and so may do it after it has returned.
 * Nest's metadata keys a parameter as `<kind>:<index>`, where kinds 1 and 2 are those two.
 */
export function answersByHand(handler: RouteHandler): boolean {
  const { name } = handler.getHandler();
  const parameters = Reflect.getMetadata('__routeArguments__', handler.getClass(), name) as
    object | undefined;
  const passesThrough: unknown = Reflect.getMetadata('__responsePassthrough__', handler.getClass(), name);
  return !passesThrough && Object.keys(parameters ?? {}).some((key) => /^[12]:/.test(key));
}

/**
 * Keeps a handler from beginning when its request timed out in a pipe. Nest offers no hook between pipes and
 * handler, but it calls the handler with `apply`, which the function can have as its own. Nothing else about the
 * function changes, and none is touched before one of its requests times out.
 */
export function gateHandler(handler: RouteHandler): void {
  const method = handler.getHandler();
  if (Object.hasOwn(method, 'apply')) return;
  Reflect.defineProperty(method, 'apply', {
    configurable: true,
    value: (self: unknown, args: unknown[] = []): unknown =>
      read(currentEvent(), 'barredHandler') === method
        ? undefined
        : Reflect.apply(method as () => void, self, args),
  });
}
