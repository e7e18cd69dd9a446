import { errorChain } from '../errors/error-chain.js';
import { isUnexpected } from '../errors/error-status.js';
import { read } from '../utils/safe-read.js';
import type { AccessEvent } from './access-event.js';

/** The transitions of `RequestEvent` that a route causes. */
export interface RoutedEvent extends AccessEvent {
  readonly routeRun: RouteRun | undefined;
  onInterceptorsStarted(): void;
  onHandlerStarting(): void;
  onHandlerEnded(): void;
  onObservableDropped(): void;
  onInterceptorsEnded(failure?: { error: unknown }): void;
  onUnhandledError(error: unknown): void;
}

/** Whether `error` only wraps or replaces the 504, as an interceptor's `catchError` does, and holds no other fault. */
const restatesTimeout = (error: unknown, timeoutError: unknown): boolean =>
  errorChain(error).every(
    (link) => link === timeoutError || !isUnexpected(link) || read(link, 'cause') != null,
  );

/**
 * One route's work on a request: its interceptors, and the handler inside them. A route can pass the request on with
 * `next()`. The next route then has a run of its own, and the end of this one no longer changes the request's state.
 */
export class RouteRun {
  /** It returns to `running` when `runOnlyInterceptor` wraps an Observable that the handler has returned. */
  private interceptors: 'notStarted' | 'running' | 'ended' = 'notStarted';
  private listeners: (() => void)[] | undefined = undefined;
  private wasHandlerSkippedOrDropped = false;

  constructor(readonly event: RoutedEvent) {}

  get isInInterceptors(): boolean {
    return this.interceptors === 'running';
  }

  get hasLeftInterceptors(): boolean {
    return this.interceptors === 'ended';
  }

  /**
   * Callbacks for the deadline: one fires the RxJS timeout, and another drops the handler's Observable. Without any,
   * the module sends the 504 itself.
   */
  get timeoutListeners(): readonly (() => void)[] | undefined {
    return this.listeners;
  }

  /** `listener` runs at the timeout, if that comes before the interceptors have ended. */
  addTimeoutListener(listener: () => void): void {
    if (!this.hasLeftInterceptors)
      this.listeners = this.listeners ? [...this.listeners, listener] : [listener];
  }

  onInterceptorsStarted(): void {
    this.interceptors = 'running';
    if (this.isCurrent) this.event.onInterceptorsStarted();
  }

  onHandlerEnded(): void {
    if (this.isCurrent) this.event.onHandlerEnded();
  }

  /** Recorded here, the error is in the event even if an interceptor replaces or swallows it. */
  onHandlerFailed(error: unknown): void {
    const { event } = this;
    const { state } = event;
    if (!state.timeoutError) event.recordError(error);
    else if (error === state.timeoutError) this.onHandlerSkippedOrDropped();
    else if (!this.isTooLateForLateResult) event.recordLateError(error);
    else if (isUnexpected(error)) event.onUnhandledError(error);
    this.onHandlerEnded();
  }

  /** The handler does not begin, or its Observable is dropped. The interceptors get the 504 in place of its outcome. */
  onHandlerSkippedOrDropped(): void {
    this.wasHandlerSkippedOrDropped = true;
  }

  /** The interceptors have given their result, or have been unsubscribed. */
  onInterceptorsEnded(failure?: { error: unknown }): void {
    if (!this.isInInterceptors) return;
    this.interceptors = 'ended';
    this.listeners = undefined;
    const isOnlyTheTimeout =
      failure &&
      this.wasHandlerSkippedOrDropped &&
      restatesTimeout(failure.error, this.event.state.timeoutError);
    if (this.isCurrent) this.event.onInterceptorsEnded(isOnlyTheTimeout ? undefined : failure);
  }

  /** Whether the interceptors have ended without waiting for the handler, and any late result is written. */
  private get isTooLateForLateResult(): boolean {
    const { state, routeRun } = this.event;
    return this.interceptors !== 'notStarted' && state.is('written') && !routeRun?.isInInterceptors;
  }

  private get isCurrent(): boolean {
    return this.event.routeRun === this;
  }
}
