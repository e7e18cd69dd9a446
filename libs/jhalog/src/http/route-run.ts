import type { AccessEvent } from './access-event.js';

/** The transitions of `RequestEvent` that a route causes. */
export interface RoutedEvent extends AccessEvent {
  readonly routeRun: RouteRun | undefined;
  onInterceptorsStarted(): void;
  onHandlerStarting(): void;
  onHandlerEnded(): void;
  onObservableDropped(): void;
  onInterceptorsEnded(failure?: { error: unknown }): void;
}

/**
 * One route's work on a request: its interceptors, and the handler inside them. A route can pass the request on with
 * `next()`. The next route then has a run of its own, and the end of this one no longer changes the request's state.
 */
export class RouteRun {
  private interceptors: 'notStarted' | 'running' | 'ended' = 'notStarted';
  private listeners: (() => void)[] | undefined = undefined;

  constructor(readonly event: RoutedEvent) {}

  get isInInterceptors(): boolean {
    return this.interceptors === 'running';
  }

  get hasLeftInterceptors(): boolean {
    return this.interceptors === 'ended';
  }

  /** They fire the RxJS timeout and drop the handler's Observable. Without any, the module sends the 504 itself. */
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
    if (event.state.timeoutError) event.recordLateError(error);
    else event.recordError(error);
    this.onHandlerEnded();
  }

  /** The interceptors have given their result, or have been unsubscribed. */
  onInterceptorsEnded(failure?: { error: unknown }): void {
    if (!this.isInInterceptors) return;
    this.interceptors = 'ended';
    this.listeners = undefined;
    if (this.isCurrent) this.event.onInterceptorsEnded(failure);
  }

  private get isCurrent(): boolean {
    return this.event.routeRun === this;
  }
}
