import type { RequestTimeoutError } from '../errors/request-timeout.error.js';
import type { AbortedBy, AddedFields } from '../events/jhalog-event.js';

/**
 * Where a request's response stands. docs/architecture.md draws the transitions.
 *
 * - `waiting`: no status has been sent, and the deadline applies.
 * - `timedOut`: the deadline has passed, and a filter or the module is about to send the 504.
 * - `responding`: the status is sent, and the body is on its way.
 * - `disconnected`: the connection is gone, and the event waits for the application to finish.
 * - `written`: the request is over, and its access event is handed on to be logged, sampled out or cancelled.
 */
type ResponseState = 'waiting' | 'timedOut' | 'responding' | 'disconnected' | 'written';

export type Stage = NonNullable<AddedFields['stage']>;

const CLIENT_CLOSED_REQUEST = 499;

/** What came of a request. Only its transitions change it. */
export class RequestState {
  #state: ResponseState = 'waiting';
  #stage: Stage = 'middleware';
  #hasReachedRoute = false;
  #stageAtTimeoutOrAbort: Stage | undefined = undefined;
  #applicationStatus: number | undefined = undefined;
  #sentStatus: number | undefined = undefined;
  #abortedBy: AbortedBy | undefined = undefined;
  #timeoutError: RequestTimeoutError | undefined = undefined;
  #failure: 'unhandled' | 'midResponse' | undefined = undefined;

  is(state: ResponseState): boolean {
    return this.#state === state;
  }

  /** Where the application is with the request. */
  get stage(): Stage {
    return this.#stage;
  }

  /** Whether the request got past the middleware, to a controller or a resolver. */
  get hasReachedRoute(): boolean {
    return this.#hasReachedRoute;
  }

  /** Where it was at the timeout or the abort, if there was one. */
  get stageAtTimeoutOrAbort(): Stage | undefined {
    return this.#stageAtTimeoutOrAbort;
  }

  /** The status that the application gave, whether or not the client was still there. */
  get applicationStatus(): number | undefined {
    return this.#applicationStatus;
  }

  /** The status that went out to the client. */
  get sentStatus(): number | undefined {
    return this.#sentStatus;
  }

  /** The event's `status_code`. */
  get status(): number {
    return this.#sentStatus ?? CLIENT_CLOSED_REQUEST;
  }

  get abortedBy(): AbortedBy | undefined {
    return this.#abortedBy;
  }

  get timeoutError(): RequestTimeoutError | undefined {
    return this.#timeoutError;
  }

  /** Whether an error came that no filter or exception handler had foreseen, or that came too late for one. */
  get hasUnhandledError(): boolean {
    return this.#failure !== undefined;
  }

  get hasFailedMidResponse(): boolean {
    return this.#failure === 'midResponse';
  }

  onStage(stage: Stage): void {
    this.#stage = stage;
    if (stage !== 'middleware') this.#hasReachedRoute = true;
  }

  /** `couldSend` is false if the connection had closed, and the status went nowhere. */
  onHeadersSent(status: number, couldSend: boolean): void {
    this.#applicationStatus ??= status;
    this.#stage = 'response';
    if (!couldSend || !(this.is('waiting') || this.is('timedOut'))) return;
    this.#sentStatus = status;
    this.#state = 'responding';
  }

  onHeadersLost(): void {
    this.#sentStatus = undefined;
  }

  onErrorRecorded(): void {
    if (this.#sentStatus !== undefined && !this.#timeoutError) this.#failure = 'midResponse';
  }

  onUnhandledError(): void {
    this.#failure ??= 'unhandled';
  }

  onTimeout(error: RequestTimeoutError): void {
    this.#timeoutError = error;
    this.#stageAtTimeoutOrAbort ??= this.#stage;
    if (this.is('waiting')) this.#state = 'timedOut';
  }

  /** `serverStatus` is what Node itself answered before it closed the connection, such as its 408. */
  onDisconnect(by: AbortedBy, serverStatus?: number): void {
    this.#state = 'disconnected';
    this.#abortedBy = by;
    this.#stageAtTimeoutOrAbort ??= this.#stage;
    this.#sentStatus ??= serverStatus;
  }

  /** `status` stands in if the response ended without passing `writeHead`. */
  onWritten(status: number): void {
    if (!this.#abortedBy) this.#sentStatus ??= status;
    this.#state = 'written';
  }
}
