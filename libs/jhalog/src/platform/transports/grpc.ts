import { errorMonitor, type EventEmitter } from 'node:events';
import type { MessageEvent } from '../../messages/message-event.js';
import { hasMethod } from '../../utils/safe-read.js';

type Callback = (error: unknown, ...rest: unknown[]) => unknown;

const isGrpcCall = (value: unknown): value is EventEmitter =>
  hasMethod(value, 'getPeer') && hasMethod(value, 'emit');

/**
 * Follows a gRPC call, if the handler's arguments hold one. A `@GrpcStreamCall()` handler gets the call first, and a
 * callback unless it answers with a stream. Any other gets it third, and Nest ends the call for it.
 */
export function watchGrpcCall(
  event: MessageEvent,
  args: unknown[],
): { args: unknown[]; isEndedByHandler: boolean } | undefined {
  const call = [args[0], args[2]].find(isGrpcCall);
  if (!call) return undefined;

  // Its events come from the connection, which many calls share.
  const { emit } = call;
  call.emit = (...emitted) => event.runAsCurrent(() => emit.apply(call, emitted));
  // grpc-js also says "cancelled" after a call has ended as it should, when the event is written already.
  call.prependOnceListener('cancelled', () => event.onCancelled());
  if (call !== args[0]) return { args, isEndedByHandler: false };

  call.once(errorMonitor, (error: unknown) => event.onGrpcStatus(error));
  call.once('finish', () => event.finish());
  const callback = args[1] as Callback | undefined;
  if (typeof callback !== 'function') return { args, isEndedByHandler: true };
  const watchedCallback: Callback = (error, ...rest) => {
    if (error) event.onGrpcStatus(error);
    else event.finish();
    return callback(error, ...rest);
  };
  return { args: args.with(1, watchedCallback), isEndedByHandler: true };
}
