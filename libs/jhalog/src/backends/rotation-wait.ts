import { now, realClock, type Timer } from '../utils/clock.js';

/** Milliseconds that a rotation gets between renaming the file and creating the next one. */
const WAIT = 50;
/** Long enough for delivery to try again after the wait. */
const KEEP_ALIVE = 1000;

/**
 * Leaves it to logrotate to create the next file. If it finds one of ours in that place, it moves it to a `.backup`
 * name, which no log shipper reads and the next such collision may overwrite.
 */
export class RotationWait {
  private waiting: { readonly since: number; readonly keepAlive: Timer } | undefined;

  /** Call it while there is no file at the path. The first call starts the wait. */
  shouldWait(): boolean {
    // Delivery's retries do not keep the process alive, and it must not end with events held back.
    this.waiting ??= { since: now(), keepAlive: realClock.setTimer(() => undefined, KEEP_ALIVE) };
    return now() - this.waiting.since < WAIT;
  }

  end(): void {
    this.waiting?.keepAlive.cancel();
    this.waiting = undefined;
  }
}
