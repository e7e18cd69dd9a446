import { read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';

/** signal-exit 4 and 3 keep the count of their listeners in globals. */
const listenerCounts = (): number[] =>
  [read(globalThis, Symbol.for('signal-exit emitter')), read(process, '__signal_exit_emitter__')]
    .filter(Boolean)
    .map((emitter) => Number(read(emitter, 'count')));

/** These listen only to end the process when nobody else does, so they are no handler of the application's. */
export function signalExitListeners(): number {
  return listenerCounts().reduce((sum, count) => sum + (count || 0), 0);
}

export function checkSignalExit(check: BootCheck): void {
  check.has(
    !listenerCounts().includes(NaN),
    "The count of signal-exit's listeners",
    'a signal can end the process before the last events are delivered. Call app.enableShutdownHooks()',
  );
}
