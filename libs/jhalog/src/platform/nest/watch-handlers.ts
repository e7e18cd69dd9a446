import type { ExternalContextCreator } from '@nestjs/core';
import { firstValueFrom, from, isObservable } from 'rxjs';
import { inEventContext } from '../../events/in-event-context.js';
import { currentEvent } from '../../events/pending-event.js';
import { callResolver, requestEventOfResolver } from '../../http/graphql.js';
import { callHandler } from '../../http/timeout/call-handler.js';
import { runOnlyInterceptor } from '../../http/timeout/only-interceptor.js';
import { TimeoutInterceptor, withTimeout } from '../../http/timeout/timeout.interceptor.js';
import { MessageEvent } from '../../messages/message-event.js';
import { watchMessageHandler } from '../../messages/message-tracker.js';
import type { BootCheck } from '../boot-check.js';
import { requestEventOf } from '../server/response-watcher.js';
import { wrapMethod } from '../wrap-method.js';
import { type Call, consumerPrototypeOf, INTERCEPT, type Intercept } from './interceptors-consumer.js';
import { isSseHandler } from './metadata.js';
import { runsRoutes } from './router.js';

// Nest has no hook inside the last interceptor, where a handler's own outcome can be seen. Its
// `InterceptorsConsumer` is given that step as a function, on every transport.

const watchHandlers = (intercept: Intercept): Intercept =>
  function (interceptors, args, instance, method, call, type) {
    const runChain = (wrappedCall: Call): Promise<unknown> =>
      intercept.call(this, interceptors, args, instance, method, wrappedCall, type);

    if (type === 'http') {
      const run = runsRoutes(this) ? requestEventOf(args[1])?.routeRun : undefined;
      if (!run) return runChain(call);
      const handler = (): Promise<unknown> => callHandler(run, call);
      const [first] = interceptors;
      if (first instanceof TimeoutInterceptor && interceptors.length === 1 && this.createContext)
        return runOnlyInterceptor(first, this.createContext(args, instance, method), handler);
      if (first instanceof TimeoutInterceptor || !isSseHandler(method)) return runChain(handler);
      // An `@Sse()` route has no interceptor of ours, so the same timeout is put around its handler here.
      if (interceptors.length === 0) return firstValueFrom(withTimeout(run, from(handler())));
      return runChain(handler).then((events) =>
        isObservable(events) ? inEventContext(run.event, events) : events,
      );
    }
    if (type === 'graphql') {
      const event = requestEventOfResolver(args);
      return runChain(event ? () => callResolver(event, { instance, method }, call) : call);
    }
    const event = currentEvent();
    if (!(event instanceof MessageEvent) || event.type !== type) return runChain(call);
    return watchMessageHandler(event, { instance, method }, call, runChain);
  };

export function attachToHandlerCalls(external: ExternalContextCreator, check: BootCheck): void {
  check.has(
    wrapMethod(consumerPrototypeOf(external), INTERCEPT, watchHandlers),
    "Nest's InterceptorsConsumer",
    'a handler can still begin after its timeout, a late_result event can be missing, stage and handler can be wrong, and events lack the errors that interceptors swallow',
  );
}
