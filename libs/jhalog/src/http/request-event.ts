import type { RouteSettings } from '../decorators/route-settings.js';
import { isJhalogHttpException } from '../errors/jhalog-http.exception.js';
import { RequestTimeoutError } from '../errors/request-timeout.error.js';
import { currentEvent } from '../events/pending-event.js';
import { DEFAULT_REQUEST_TIMEOUT } from '../jhalog.constants.js';
import { activeTrace } from '../platform/libraries/open-telemetry.js';
import { type HandlerRef, usesRawResponse } from '../platform/nest/metadata.js';
import { discardLateReplies } from '../platform/server/response-patches.js';
import { now } from '../utils/clock.js';
import { AccessEvent } from './access-event.js';
import type { AccessEventBuilder } from './builder/access-event.builder.js';
import type { Stage } from './request-state.js';
import { type RoutedEvent, RouteRun } from './route-run.js';
import { setHeaders } from './set-headers.js';
import { dropStaleHeaders, sendTimeoutReply } from './timeout/timeout-reply.js';

/** How long a filter has to answer the timeout, in milliseconds. */
const FILTER_GRACE = 2000;

/**
 * One request, from its arrival until its event is written. Its `on…` methods are the steps of that, in their
 * usual order. docs/architecture.md draws its states.
 */
export class RequestEvent extends AccessEvent implements RoutedEvent {
  /** Counted from arrival; 0 for none. */
  private timeoutSeconds = 0;
  private currentRun: RouteRun | undefined = undefined;
  /**
   * True once `runNextStep` was called in another request's async context. The later steps then see that request's
   * `AsyncLocalStorage` values, so their context is not captured for the timeout and the hooks.
   */
  private hasRunInOtherContext = false;

  /** The run of the route that has the request now. There is none until the request has reached a controller. */
  get routeRun(): RouteRun | undefined {
    return this.currentRun;
  }

  get isStreaming(): boolean {
    return this.state.is('responding') || this.details.hasSwitchedProtocols;
  }

  /**
   * Whether the response can forget this event. After a timeout, an abort or an error it cannot, since a guard, a
   * filter or the handler may still be running and look the event up.
   */
  get canDetachFromResponse(): boolean {
    return (
      this.state.is('written') &&
      !this.state.stageAtTimeoutOrAbort &&
      !this.routeRun?.isInInterceptors &&
      !this.data.errors
    );
  }

  /** Of the applications that share a server, the last one to accept the request writes its event. */
  onAccepted(builder: AccessEventBuilder, timeout: number, isIgnored: boolean): void {
    this.isCancelled = isIgnored;
    this.setTimeoutSeconds(timeout);
    this.registerWith(builder);
  }

  /** The router has chosen a controller's method, whose guards come next. */
  onRouteEntered(handler: HandlerRef, settings: RouteSettings | undefined): void {
    this.handler = handler;
    this.currentRun = new RouteRun(this);
    if (settings) this.applySettings(settings);
    this.enterStage('guard');
  }

  /** Until the handler begins, time in interceptors counts as the stage `pipe`. */
  onInterceptorsStarted(): void {
    if (this.state.stage === 'guard') this.state.onStage('pipe');
    if (this.traceContext?.spanId === undefined) this.traceContext = activeTrace() ?? this.traceContext;
  }

  /** The innermost interceptor has called `next.handle()`. This throws after the timeout, so that the handler does not begin. */
  onHandlerStarting(): void {
    if (this.state.timeoutError) throw this.state.timeoutError;
    this.enterStage('handler');
  }

  /** The handler has pipes to wait for first. */
  onPipesPending(): void {
    this.state.onStage('pipe');
  }

  onPipesEnded(): void {
    if (this.state.timeoutError) throw this.state.timeoutError;
    this.state.onStage('handler');
  }

  /** A GraphQL request passes several resolvers. The event names the first that fails, or else the latest. */
  onResolver(resolver: HandlerRef): void {
    if (!this.data.errors) this.handler = resolver;
  }

  onHandlerEnded(): void {
    this.state.onStage('response');
  }

  /** The handler's Observable was unsubscribed at the timeout. It never ends, so it has no late result. */
  onObservableDropped(): void {
    this.pendingLateResult = undefined;
  }

  onInterceptorsEnded(failure?: { error: unknown }): void {
    if (failure && this.state.timeoutError) this.recordLateError(failure.error);
    if (this.state.is('written')) this.writeLateResult();
    else if (this.state.is('disconnected')) this.writeSoonIfDone();
  }

  /** An exception filter, the application's or ours, is about to get `error`. */
  onFilter(error: unknown): void {
    const { stage } = this.state;
    if (stage === 'middleware' || stage === 'guard') this.enterStage(stage);
    this.recordError(error);
    // Set here, the exception's headers go out whichever filter answers.
    if (isJhalogHttpException(error) && error.headers && !this.details.rawResponse.headersSent)
      this.writer.runCatching('Setting the headers of a JhalogHttpException', () =>
        setHeaders(this.details, error.headers!),
      );
  }

  /** No filter or exception handler had foreseen `error`. */
  onUnhandledError(error: unknown): void {
    if (!this.state.is('written')) return this.state.onUnhandledError();
    if (error === this.state.timeoutError || this.isCausedByAbort(error)) return;
    const detail = `Request ${this.id} failed after its event was written: ${this.writer.describe(error)}`;
    this.writer.reportUnwritten(detail, this.secrets());
    this.notifyOnError(error);
  }

  onHeadersSent(status: number, couldSend: boolean): void {
    this.state.onHeadersSent(status, couldSend);
    if (this.state.is('disconnected')) this.writeSoonIfDone();
  }

  /** The last byte of the response is out. */
  onFinish(): void {
    this.writeEvents();
  }

  /** A pipelined response was ready, but its turn on the connection never came. */
  onHeadersLost(): void {
    this.state.onHeadersLost();
  }

  /** The connection is gone. The event waits for the application, so that hanging up hides nothing. */
  onDisconnect(by: 'client' | 'server', serverStatus?: number): void {
    this.state.onDisconnect(by === 'server' && this.builder.isShuttingDown ? 'shutdown' : by, serverStatus);
    if (this.dueAt === Infinity)
      this.writer.pendingEvents.setDeadline(
        this,
        now() + (this.timeoutSeconds || DEFAULT_REQUEST_TIMEOUT) * 1000,
      );
    const reason = new DOMException(`The ${by} closed the connection`, 'AbortError');
    this.runInCapturedContext(() => this.abortState.abort(reason));
    this.writeSoonIfDone();
  }

  onDeadline(): void {
    const { state, details } = this;
    const hasAnswered = state.applicationStatus !== undefined || details.rawResponse.headersSent;
    const canTimeOut = !hasAnswered && !state.timeoutError && this.timeoutSeconds > 0;
    this.runInCapturedContext(() => {
      if (state.is('disconnected')) return this.stopWaitingAfterDisconnect(canTimeOut);
      if (hasAnswered || details.hasSwitchedProtocols) return;
      if (canTimeOut) return this.onTimeout();
      // This is the second deadline, for a filter that took the 504 and did not answer.
      this.answerTimeout(() => sendTimeoutReply(details));
    });
  }

  abandon(isFatalSignal: boolean): void {
    const { rawResponse } = this.details;
    if (!rawResponse.writableFinished && !this.state.abortedBy) this.state.onDisconnect('shutdown');
    this.writeEvents();
    // The process lives on while its last events leave. The event says aborted, so the response must not complete.
    if (isFatalSignal && this.state.abortedBy) rawResponse.destroy();
  }

  applySettings({ skipsAccessLog, timeout }: RouteSettings): void {
    if (skipsAccessLog) this.cancel();
    if (timeout !== undefined) this.setTimeoutSeconds(timeout);
  }

  /**
   * Runs the request's next middleware, route or filter. The call may come from a connection pool's callback, which has
   * the async context of whichever request opened the connection.
   */
  runNextStep<Result>(work: () => Result): Result {
    const current = currentEvent();
    if (current === this) return work();
    if (current) this.hasRunInOtherContext = true;
    return this.runAsCurrent(work);
  }

  private enterStage(stage: Stage): void {
    this.state.onStage(stage);
    // Each stage may add to the async context, as `ClsMiddleware` and `ClsInterceptor` do.
    if (!this.hasRunInOtherContext && currentEvent() === this) this.captureContext();
  }

  private setTimeoutSeconds(seconds: number): void {
    const { state, writer } = this;
    if (state.timeoutError || state.is('written')) return;
    this.timeoutSeconds = seconds;
    if (seconds > 0) writer.pendingEvents.setDeadline(this, this.startedAt + seconds * 1000);
    else if (!state.is('disconnected')) writer.pendingEvents.setDeadline(this, Infinity);
  }

  private onTimeout(): void {
    const { state, details, routeRun } = this;
    const timeoutListeners = routeRun?.timeoutListeners;
    const error = new RequestTimeoutError(this.timeoutSeconds);
    if (routeRun?.isInInterceptors && state.stage === 'handler') this.pendingLateResult = { errors: [] };
    // A `@Res()` handler that has returned without answering is still the one that is late.
    if (routeRun?.hasLeftInterceptors && usesRawResponse(this.handler!)) state.onStage('handler');
    state.onTimeout(error);
    this.recordError(error);
    discardLateReplies(details.rawResponse);
    this.answerTimeout(() => {
      if (!timeoutListeners) return sendTimeoutReply(details);
      this.writer.pendingEvents.setDeadline(this, now() + FILTER_GRACE);
      for (const listener of timeoutListeners) listener();
    });
    this.abortState.abort(new DOMException('The request timed out', 'TimeoutError'));
  }

  private stopWaitingAfterDisconnect(canTimeOut: boolean): void {
    if (canTimeOut && this.routeRun?.isInInterceptors) return this.onTimeout();
    if (canTimeOut) this.state.onTimeout(new RequestTimeoutError(this.timeoutSeconds));
    this.writeEvents();
  }

  private answerTimeout(answer: () => void): void {
    this.writer.runCatching('Answering a timeout', () => {
      dropStaleHeaders(this.details);
      answer();
    });
  }

  /** After a disconnect, called whenever the application may have finished. Its last steps get to run first. */
  private writeSoonIfDone(): void {
    this.writer.clock.setTimer(() => {
      const { state } = this;
      if (this.routeRun?.isInInterceptors && !state.timeoutError) return;
      // A filter or a `@Res()` handler gives its status after the interceptors. A server that has cut the connection
      // itself will give none.
      const mayStillAnswer = (): boolean =>
        state.abortedBy === 'client' && (this.data.errors !== undefined || usesRawResponse(this.handler!));
      if (state.applicationStatus !== undefined || (this.routeRun?.hasLeftInterceptors && !mayStillAnswer()))
        this.runInCapturedContext(() => this.writeEvents());
    }, 0);
  }

  private writeEvents(): void {
    this.write();
    // A handler that obeys its signal ends before the 504 is out.
    if (this.routeRun?.hasLeftInterceptors) this.writeLateResult();
  }
}
