import type { WebSocketAdapter } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { MessageTracker } from '../../messages/message-tracker.js';
import type { BootCheck } from '../boot-check.js';
import { checkMessageDecorator } from '../nest/metadata-check.js';
import { wrapMethod } from '../wrap-method.js';

type BindHandlers = WebSocketAdapter['bindMessageHandlers'];

/** An adapter of the application's can outlive one application, as in tests. Its messages go to the latest. */
const trackers = new WeakMap<object, MessageTracker>();

const trackHandlers = (bind: BindHandlers): BindHandlers =>
  function (this: object, client, handlers, transform) {
    const tracker = trackers.get(this)!;
    const tracked = handlers.map((handler) => ({
      ...handler,
      callback: (...args: unknown[]) => tracker.track('ws', handler.message, handler.callback, args),
    }));
    return bind.call(this, client, tracked, transform);
  };

/** Global enhancers do not reach every gateway, so each handler is wrapped as the adapter takes it. */
export function attachToGateways(config: ApplicationConfig, tracker: MessageTracker, check: BootCheck): void {
  const lost = 'WebSocket messages get no events';
  const isWrapped = wrapMethod<(adapter: object) => void>(
    config,
    'setIoAdapter',
    (setAdapter) => (adapter) => {
      trackers.set(adapter, tracker);
      checkMessageDecorator('@nestjs/websockets', 'SubscribeMessage', check);
      check.has(
        wrapMethod(adapter, 'bindMessageHandlers', trackHandlers),
        'The bindMessageHandlers of the WebSocket adapter',
        lost,
      );
      setAdapter.call(config, adapter);
    },
  );
  check.has(isWrapped, "Nest's ApplicationConfig.setIoAdapter", lost);
}
