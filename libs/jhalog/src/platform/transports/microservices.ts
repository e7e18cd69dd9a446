import type { ModulesContainer } from '@nestjs/core';
import type { MessageHandler, MessageTracker } from '../../messages/message-tracker.js';
import { read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { checkMessageDecorator } from '../nest/metadata-check.js';
import { wrapMethod } from '../wrap-method.js';

type AddHandler = (this: object, pattern: unknown, handler: MessageHandler, ...rest: unknown[]) => unknown;

/** A transport of the application's can outlive one application, as in tests. Its messages go to the latest. */
const trackers = new WeakMap<object, MessageTracker>();
/** Several handlers of one event are chained by `next`, and all run within the first one's event. */
const chained = new WeakSet<object>();

const trackHandlers = (addHandler: AddHandler): AddHandler =>
  function (pattern, handler, ...rest) {
    const tracker = trackers.get(this)!;
    // A Proxy, since Nest and the transport both read and set properties of the handler.
    const tracked: MessageHandler = new Proxy(handler, {
      apply: (target, _self, args: unknown[]) =>
        chained.has(tracked) ? target(...args) : tracker.track('rpc', pattern, target, args),
      set(target, name, value: unknown) {
        if (name === 'next' && typeof value === 'function') chained.add(value);
        return Reflect.set(target, name, value);
      },
    });
    return addHandler.call(this, pattern, tracked, ...rest);
  };

/**
 * Wraps each handler as its transport takes it. A global interceptor would miss what a guard refuses and
 * hybrid applications, and Nest's processing hooks are one slot that a custom transport need not call.
 */
export function attachToMicroservices(
  modules: ModulesContainer,
  tracker: MessageTracker,
  check: BootCheck,
): void {
  const lost = 'microservice messages get no events';
  if (!check.has(read(modules, 'getRpcTargetRegistry'), "Nest's ModulesContainer.getRpcTargetRegistry", lost))
    return;
  modules.getRpcTargetRegistry<object>().subscribe((server) => {
    trackers.set(server, tracker);
    checkMessageDecorator('@nestjs/microservices', 'MessagePattern', check);
    check.has(
      wrapMethod(server, 'addHandler', trackHandlers),
      "The addHandler of a microservice's server",
      lost,
    );
  });
}
