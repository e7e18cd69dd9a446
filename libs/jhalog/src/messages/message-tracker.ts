import { isObservable, type Observable, tap } from 'rxjs';
import type { EventWriter } from '../events/event-writer.js';
import { inEventContext } from '../events/in-event-context.js';
import type { HandlerRef } from '../platform/nest/metadata.js';
import { watchGrpcCall } from '../platform/transports/grpc.js';
import { messageParentId } from '../platform/transports/message-metadata.js';
import type { TrailReader } from '../security/trail.js';
import { MessageEvent } from './message-event.js';

export type MessageHandler = (...args: unknown[]) => unknown;

/** Wraps Nest's whole handling of each message, guards and filters included, in one event. */
export class MessageTracker {
  constructor(
    private readonly writer: EventWriter,
    private readonly trailReader: TrailReader,
  ) {}

  async track(
    type: 'rpc' | 'ws',
    pattern: unknown,
    handle: MessageHandler,
    args: unknown[],
  ): Promise<unknown> {
    const { writer } = this;
    const { forwardRequestId, requestIdHeader } = writer.settings;
    const parentId = type === 'rpc' && forwardRequestId ? messageParentId(args, requestIdHeader) : undefined;
    const event = new MessageEvent(
      writer,
      this.trailReader,
      { type, pattern: writer.text(pattern) },
      undefined,
      parentId,
    );
    const grpc = type === 'rpc' ? watchGrpcCall(event, args) : undefined;
    // A handler that has taken over its gRPC call ends it later, by itself.
    const onDone = (): void => void (grpc?.isEndedByHandler || event.finish());
    try {
      const result = await event.runAsCurrent(() => handle(...(grpc?.args ?? args)));
      if (isObservable(result)) return this.endWith(event, result, onDone);
      onDone();
      return result;
    } catch (error) {
      event.onTransportError(error);
      throw error;
    }
  }

  private endWith(event: MessageEvent, result: Observable<unknown>, onDone: () => void): Observable<unknown> {
    // A transport subscribes at once or never: its client may have left, or it may only await the handler.
    const ifUnsubscribed = this.writer.clock.setTimer(onDone, 0);
    return inEventContext(event, result).pipe(
      tap({
        subscribe: () => ifUnsubscribed.cancel(),
        error: (error: unknown) => event.onTransportError(error),
        finalize: onDone,
      }),
    );
  }
}

/** Runs a message's interceptors through `intercept`, and shows its event what the handler inside them throws. */
export async function watchMessageHandler(
  event: MessageEvent,
  handler: HandlerRef,
  call: () => Promise<unknown>,
  intercept: (call: () => Promise<unknown>) => Promise<unknown>,
): Promise<unknown> {
  const record = (error: unknown): void => {
    event.onHandler(handler);
    event.recordError(error);
  };
  const watchedCall = async (): Promise<unknown> => {
    event.onHandler(handler);
    try {
      const result = await call();
      return isObservable(result) ? inEventContext(event, result).pipe(tap({ error: record })) : result;
    } catch (error) {
      record(error);
      throw error;
    }
  };
  const result = await intercept(watchedCall);
  return isObservable(result) ? inEventContext(event, result) : result;
}
