import { headerIn, receivedId } from '../../propagation/received-id.js';
import { hasMethod, read } from '../../utils/safe-read.js';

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
