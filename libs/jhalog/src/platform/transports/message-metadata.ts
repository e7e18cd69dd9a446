import { currentEvent } from '../../events/pending-event.js';
import { METADATA_NAME } from '../../jhalog.constants.js';
import { headerIn, receivedId } from '../../propagation/received-id.js';
import { hasMethod, read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { wrapMethod } from '../wrap-method.js';

interface Client {
  readonly onDispatchHook?: unknown;
  setOnDispatchHook(hook: () => void): void;
}
type CreatePacket = (this: Client, ...args: unknown[]) => { metadata?: object };
type ApplyHook = (this: Client, ...args: unknown[]) => unknown;

/** Runs after the client's dispatch hook, whose one slot stays free for the application and for other libraries. */
const addIdToPacket = (createPacket: CreatePacket): CreatePacket =>
  function (...args) {
    const packet = createPacket.apply(this, args);
    const event = currentEvent();
    if (!event?.tracing.propagate.messages) return packet;
    const header = event.tracing.requestIdHeader;
    if (METADATA_NAME.test(header) && headerIn(packet.metadata, header) === undefined)
      packet.metadata = { ...packet.metadata, [header]: event.chainId };
    return packet;
  };

/** A gRPC client makes no packet unless it has a hook. */
const ensureHook = (applyHook: ApplyHook): ApplyHook =>
  function (...args) {
    if (!this.onDispatchHook && currentEvent()?.tracing.propagate.messages)
      this.setOnDispatchHook(() => undefined);
    return applyHook.apply(this, args);
  };

/** Wraps the classes, since many clients are no providers: those of `@Client()` and of `ClientProxyFactory`. */
export async function sendIdsWithMessages(check: BootCheck): Promise<void> {
  let exported: unknown;
  try {
    exported = await import('@nestjs/microservices');
  } catch {
    return void check.has(false, 'The package @nestjs/microservices', '`propagate.messages` does nothing');
  }
  const prototypeOf = (name: string): unknown => read(read(exported, name), 'prototype');
  const client = prototypeOf('ClientProxy');
  const isAttached = check.has(
    read(client, 'setOnDispatchHook') && wrapMethod(client, 'createPacket', addIdToPacket),
    'The dispatch hook that ClientProxy has since Nest 12.3',
    '`propagate.messages` does nothing. Send log.headers() with each message',
  );
  if (!isAttached) return;
  check.has(
    wrapMethod(prototypeOf('ClientGrpcProxy'), 'applyDispatchHook', ensureHook),
    "Nest's ClientGrpcProxy.applyDispatchHook",
    'gRPC calls carry no id',
  );
}

function call(owner: unknown, method: string): unknown {
  const member = read(owner, method);
  return typeof member === 'function' ? member.call(owner) : undefined;
}

/** Where each transport has a message's headers, given a handler's context. Before Nest 12.3 they share no method. */
const HEADER_SOURCES: readonly ((context: unknown) => unknown)[] = [
  (context) => call(context, 'getMetadata'),
  (grpcMetadata) => call(grpcMetadata, 'getMap'),
  (kafka) => read(call(kafka, 'getMessage'), 'headers'),
  (rabbit) => read(read(call(rabbit, 'getMessage'), 'properties'), 'headers'),
  (mqtt) => read(read(call(mqtt, 'getPacket'), 'properties'), 'userProperties'),
  (nats) => {
    const headers = call(nats, 'getHeaders');
    return read(headers, Symbol.iterator)
      ? Object.fromEntries(headers as Iterable<[string, unknown]>)
      : headers;
  },
];

/** The id that came with a message, given its handler's arguments. */
export function messageParentId([first, second]: unknown[], header: string): string | undefined {
  // A `@GrpcStreamCall()` handler gets the call first, and no context.
  const context = hasMethod(first, 'getPeer') ? read(first, 'metadata') : second;
  for (const headersOf of HEADER_SOURCES) {
    try {
      const value = headerIn(headersOf(context), header);
      if (value !== undefined) return receivedId(value);
    } catch {
      // A custom transport's context can have a method of this name that needs arguments. The next may still answer.
    }
  }
  return undefined;
}
