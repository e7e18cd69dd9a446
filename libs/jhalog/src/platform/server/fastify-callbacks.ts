import type { AbstractHttpAdapter } from '@nestjs/core';
import { wrapMethod } from '../wrap-method.js';
import { requestEventOf } from './response-watcher.js';

type Step = (...args: unknown[]) => unknown;

const REQUEST_HOOK =
  /^(?:onRequest|preParsing|preValidation|preHandler|preSerialization|onSend|onResponse|onError)$/;

/** A middleware or hook whose `next` goes on in the request's own event. As a Proxy, it keeps its name and kind. */
function withNextInEvent(step: unknown): unknown {
  if (Array.isArray(step)) return step.map(withNextInEvent);
  if (typeof step !== 'function') return step;
  return new Proxy(step as Step, {
    apply(target, self, args: unknown[]) {
      const event = requestEventOf(args[1]);
      const next = args.at(-1) as Step;
      if (!event || typeof next !== 'function') return Reflect.apply(target, self, args);
      const resume: Step = (...results) => event.runNextStep(() => next(...results));
      return event.runNextStep(() => Reflect.apply(target, self, [...args.slice(0, -1), resume]));
    },
  });
}

/** A step that calls `next` from a pooled connection's callback would pass that connection's context on. */
export function keepEventAcrossCallbacks(adapter: AbstractHttpAdapter, fastify: object): void {
  wrapMethod<Step>(
    fastify,
    'addHook',
    (addHook) =>
      function (this: unknown, name, hook) {
        return addHook.call(this, name, REQUEST_HOOK.test(String(name)) ? withNextInEvent(hook) : hook);
      },
  );
  wrapMethod<Step>(
    adapter,
    'use',
    (use) =>
      (...args) =>
        use.apply(adapter, args.map(withNextInEvent)),
  );
  wrapMethod<Step>(adapter, 'createMiddlewareFactory', (createFactory) => async (method) => {
    const mount = (await createFactory.call(adapter, method)) as Step;
    return (path: unknown, middleware: unknown) => mount(path, withNextInEvent(middleware));
  });
}
