import { isObject, read, readString } from '../utils/safe-read.js';
import type { QueuedRecord } from './record-queue.js';

/** What became of a batch: a backend's `WriteResult`, checked against the records that it was given. */
export interface WriteOutcome {
  readonly deliveredCount: number;
  readonly droppedCount: number;
  /** The refused records. If some were delivered too, the backend has not said which, and these are the candidates. */
  readonly refused: readonly QueuedRecord[];
  readonly retry: readonly QueuedRecord[];
  readonly canSplit?: boolean;
  readonly isFull?: boolean;
  /** Whether a failure says that the backend is unavailable, and so is unlikely to be the fault of a record. */
  readonly isOutage?: boolean;
  readonly retryAfter?: number | undefined;
  readonly error?: unknown;
  readonly warning?: string | undefined;
}

const NONE: readonly QueuedRecord[] = [];
const SYSTEM_ERROR_CODE = /^(?:E[A-Z]+$|EAI_|UND_ERR_)/;

/** A network or disk error, on its own or as the cause that `fetch` gives. */
const isSystemError = (error: unknown): boolean =>
  [error, read(error, 'cause')].some((link) => SYSTEM_ERROR_CODE.test(readString(link, 'code') ?? ''));

/** A backend may hand back copies, so a record is recognised by its line. */
function findInBatch(batch: readonly QueuedRecord[], wanted: readonly unknown[]): readonly QueuedRecord[] {
  const end = batch.slice(Math.max(0, batch.length - wanted.length));
  if (end.every((record, index) => record === wanted[index])) return end;

  const counts = new Map<unknown, number>();
  for (const record of wanted) counts.set(read(record, 'line'), (counts.get(read(record, 'line')) ?? 0) + 1);
  return batch.filter(({ line }) => {
    const count = counts.get(line) ?? 0;
    counts.set(line, count - 1);
    return count > 0;
  });
}

export function outcomeOfResult(
  batch: readonly QueuedRecord[],
  result: unknown,
  isLocal: boolean,
): WriteOutcome {
  if (!isObject(result)) return { deliveredCount: batch.length, droppedCount: 0, refused: NONE, retry: NONE };

  const wanted = read(result, 'retry');
  const retry = Array.isArray(wanted) ? findInBatch(batch, wanted) : NONE;
  const claimed = Math.floor(Number(read(result, 'dropped'))) || 0;
  const droppedCount = Math.min(Math.max(claimed, 0), batch.length - retry.length);
  const retried = droppedCount > 0 ? new Set(retry) : undefined;
  const error = read(result, 'error');
  return {
    deliveredCount: batch.length - retry.length - droppedCount,
    droppedCount,
    refused: retried ? batch.filter((record) => !retried.has(record)) : NONE,
    retry,
    canSplit: read(result, 'split') !== false,
    isFull: isLocal && retry.length > 0 && read(result, 'isFull') === true,
    // A remote backend asks for a retry only in an outage. A local one returns every error, so the error decides.
    isOutage: !isLocal || isSystemError(error),
    retryAfter: Number(read(result, 'retryAfter')) || undefined,
    error,
    warning: readString(result, 'warning'),
  };
}

export function outcomeOfError(
  batch: readonly QueuedRecord[],
  error: unknown,
  isOutage = isSystemError(error),
): WriteOutcome {
  return { deliveredCount: 0, droppedCount: 0, refused: NONE, retry: batch, isOutage, error };
}
