import { AsyncResource } from 'node:async_hooks';
import { errorChain } from '../errors/error-chain.js';
import { readString } from '../utils/safe-read.js';

const ABORT_ERROR_NAME = /^(?:AbortError|CanceledError)$/;

/** An event's `signal`. The controller is made on demand, since it is costly and most requests never ask. */
export class AbortState {
  private reason: Error | undefined = undefined;
  private controller: AbortController | undefined = undefined;
  /** Where the signal was first asked for. Its listeners run there, whichever timer or socket fires it. */
  private listenerContext: AsyncResource | undefined = undefined;
  private followers: Set<AbortState> | undefined = undefined;
  private hasGivenSignal = false;
  private parent: AbortState | undefined = undefined;

  get isAborted(): boolean {
    return this.reason !== undefined;
  }

  getSignal(isEventCurrent: boolean): AbortSignal {
    if (isEventCurrent) this.listenerContext ??= new AsyncResource('jhalog');
    this.controller ??= new AbortController();
    this.noteSignalGiven();
    if (this.reason) this.controller.abort(this.reason);
    return this.controller.signal;
  }

  abort(reason: Error): void {
    if (this.reason) return;
    this.reason = reason;
    const fire = (): void => this.controller?.abort(reason);
    if (this.listenerContext) this.listenerContext.runInAsyncScope(fire);
    else fire();
    this.followers?.forEach((follower) => follower.abort(reason));
  }

  /** Makes this fire when `parent` does, until `stopFollowing`. */
  follow(parent: AbortState): void {
    this.parent = parent;
    this.reason = parent.reason;
    (parent.followers ??= new Set()).add(this);
  }

  /** A signal that was handed out may still be in use, so it goes on following. */
  stopFollowing(): void {
    if (!this.hasGivenSignal) this.parent?.followers?.delete(this);
  }

  /** Whether `error` only reports that the signal fired. */
  caused(error: unknown): boolean {
    if (!this.reason) return false;
    return errorChain(error).some(
      (link) =>
        link === this.reason ||
        (this.hasGivenSignal && ABORT_ERROR_NAME.test(readString(link, 'name') ?? '')),
    );
  }

  private noteSignalGiven(): void {
    this.hasGivenSignal = true;
    this.parent?.noteSignalGiven();
  }
}
