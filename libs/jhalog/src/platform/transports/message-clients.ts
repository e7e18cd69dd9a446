import { defer, isObservable } from 'rxjs';
import { inEventContext } from '../../events/in-event-context.js';
import { currentEvent } from '../../events/pending-event.js';
import { METADATA_NAME } from '../../jhalog.constants.js';
import { headerIn } from '../../propagation/received-id.js';
import { read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { wrapMethod } from '../wrap-method.js';

interface Client {
  readonly onDispatchHook?: unknown;
  setOnDispatchHook(hook: () => void): void;
}
type CreatePacket = (this: Client, ...args: unknown[]) => { metadata?: object };
type ApplyHook = (this: Client, ...args: unknown[]) => unknown;
type Send = (this: Client, ...args: unknown[]) => unknown;

/** The exports of `@nestjs/microservices`, or nothing where it is not installed. */
export async function loadMicroservices(): Promise<unknown> {
  try {
    return await import('@nestjs/microservices');
  } catch {
    return undefined;
  }
}

/** A reply comes from the client's socket, in the context of whichever request opened that. */
const replyInCallersEvent = (send: Send): Send =>
  function (...args) {
    const reply = send.apply(this, args);
    const caller = currentEvent();
    return isObservable(reply) ? defer(() => inEventContext(caller ?? currentEvent(), reply)) : reply;
  };

export function attachToClients(microservices: unknown, check: BootCheck): void {
  const clientProxyClass = read(microservices, 'ClientProxy');
  if (!clientProxyClass) return;
  check.has(
    wrapMethod(read(clientProxyClass, 'prototype'), 'send', replyInCallersEvent),
    "Nest's ClientProxy.send",
    "operators after it can see another request's event",
  );
}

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

const doNothing = (): void => undefined;

/** A gRPC client makes no packet unless it has a hook. */
const ensureHook = (applyHook: ApplyHook): ApplyHook =>
  function (...args) {
    if (!this.onDispatchHook && currentEvent()?.tracing.propagate.messages) this.setOnDispatchHook(doNothing);
    return applyHook.apply(this, args);
  };

/** If the hook were kept under another name, `ensureHook` would replace the application's. */
function keepsHookAsExpected(clientPrototype: unknown): boolean {
  try {
    const probe = Object.create(clientPrototype as object) as Client;
    probe.setOnDispatchHook(doNothing);
    return probe.onDispatchHook === doNothing;
  } catch {
    return false;
  }
}

/** Wraps the classes, since many clients are no providers: those of `@Client()` and of `ClientProxyFactory`. */
export async function sendIdsWithMessages(check: BootCheck): Promise<void> {
  const exported = await loadMicroservices();
  if (!check.has(exported, 'The package @nestjs/microservices', '`propagate.messages` does nothing')) return;
  const prototypeOf = (name: string): unknown => read(read(exported, name), 'prototype');
  const client = prototypeOf('ClientProxy');
  const isAttached = check.has(
    read(client, 'setOnDispatchHook') && wrapMethod(client, 'createPacket', addIdToPacket),
    'The dispatch hook that ClientProxy has since Nest 12.3',
    '`propagate.messages` does nothing. Send log.headers() with each message',
  );
  if (!isAttached) return;
  check.has(
    keepsHookAsExpected(client) &&
      wrapMethod(prototypeOf('ClientGrpcProxy'), 'applyDispatchHook', ensureHook),
    "Nest's ClientGrpcProxy.applyDispatchHook or onDispatchHook",
    'gRPC calls may carry no id',
  );
}
