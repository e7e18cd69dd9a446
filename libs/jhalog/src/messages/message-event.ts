import { ownStatus } from '../errors/error-status.js';
import { higherLevel, type JhalogLevel, levelOfStatus } from '../events/level.js';
import type { HandlerRef } from '../platform/nest/metadata.js';
import { TaskEvent } from '../tasks/task-event.js';
import { hasMethod, read } from '../utils/safe-read.js';

/** gRPC's codes for a fault of the server: UNKNOWN, DEADLINE_EXCEEDED, UNIMPLEMENTED, INTERNAL, UNAVAILABLE, DATA_LOSS. */
const GRPC_SERVER_CODES: readonly unknown[] = [2, 4, 12, 13, 14, 15];

/** `RpcException` and `WsException`, known by their `getError`, are thrown on purpose, like an `HttpException`. */
function levelOfError(error: unknown): JhalogLevel {
  if (hasMethod(error, 'getError')) return 'warning';
  const status = ownStatus(error);
  return status === undefined ? 'critical' : levelOfStatus(status);
}

/** The event of one message to a microservice or a gateway. */
export class MessageEvent extends TaskEvent {
  private levelOfFailures: JhalogLevel | undefined = undefined;

  onHandler(handler: HandlerRef): void {
    // Several handlers can take one message. The event names the first that fails.
    if (!this.data.errors) this.handler = handler;
    this.captureContext();
  }

  /** An error has reached the exception filters. One that an interceptor swallowed has not, and leaves the level. */
  onFailure(error: unknown, level = levelOfError(error)): void {
    if (this.abortState.caused(error)) return;
    this.recordError(error);
    this.levelOfFailures = higherLevel(this.levelOfFailures ?? 'info', level);
    if (level === 'critical') this.notifyOnError(error);
  }

  /** If a filter has seen an error, that one is recorded already and `error` is only the filter's reply to it. */
  onTransportError(error: unknown): void {
    if (!this.levelOfFailures) this.onFailure(error);
    this.finish();
  }

  /** A gRPC handler has ended its call with a status of its own choosing. */
  onGrpcStatus(error: unknown): void {
    const code = read(error, 'code');
    if (typeof code !== 'number' || this.levelOfFailures) return this.onTransportError(error);
    this.onFailure(error, GRPC_SERVER_CODES.includes(code) ? 'error' : 'warning');
    this.finish();
  }

  onCancelled(): void {
    this.abort('client', new DOMException('The client cancelled the call', 'AbortError'));
  }

  finish(): void {
    this.end(this.levelOfFailures ?? 'info');
  }
}
