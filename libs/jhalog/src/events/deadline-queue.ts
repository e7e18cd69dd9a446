import type { Clock, Timer } from '../utils/clock.js';

/**
 * The timer is set at most this far ahead. After the last request it then lapses soon, and no longer holds the
 * application in memory, without the cost of clearing it whenever the queue runs empty.
 */
const LONGEST_SLEEP = 200;

/** What the queue needs of a pending event. */
export interface Queued {
  readonly startedAt: number;
  /** Its deadline on the monotonic clock, or `Infinity`. */
  dueAt: number;
  /** Its place in the queue, or -1. */
  queueIndex: number;
  /** Whether it is a response that has begun, and may never end. */
  readonly isStreaming?: boolean;
  /** The deadline has passed. The event stays in the queue, without one. */
  onDeadline?(): void;
  abandon(isFatalSignal: boolean): void;
  whenWritten(): Promise<void> | undefined;
}

/**
 * All pending events, as a binary heap by deadline under one timer, which is far cheaper than a timer each.
 * A `Set` would not do: under constant change, its discarded tables keep finished requests in memory.
 */
export class DeadlineQueue {
  private readonly heap: Queued[] = [];
  private readonly keepingAlive = new Set<Queued>();
  private timer: Timer | undefined;
  private timerDueAt = Infinity;

  constructor(private readonly clock: Clock) {}

  add(event: Queued): void {
    this.place(event, this.heap.length);
    this.wakeBy(event.dueAt);
  }

  /** For a request without a socket, as on Lambda: nothing else keeps the process alive until its deadline. */
  keepProcessAliveFor(event: Queued): void {
    this.keepingAlive.add(event);
    this.timer?.ref();
  }

  setDeadline(event: Queued, dueAt: number): void {
    event.dueAt = dueAt;
    if (event.queueIndex === -1) return;
    this.place(event, event.queueIndex);
    this.wakeBy(dueAt);
  }

  /** Returns whether `event` was in the queue. */
  delete(event: Queued): boolean {
    const index = event.queueIndex;
    if (index === -1) return false;
    event.queueIndex = -1;
    const last = this.heap.pop()!;
    if (last !== event) this.place(last, index);
    if (this.keepingAlive.size > 0 && this.keepingAlive.delete(event) && this.keepingAlive.size === 0)
      this.timer?.unref();
    return true;
  }

  oldestFirst(): Queued[] {
    return this.heap.toSorted((a, b) => a.startedAt - b.startedAt);
  }

  stopTimer(): void {
    this.timer?.cancel();
    this.timer = undefined;
    this.timerDueAt = Infinity;
  }

  /** A timer that is too early is left alone: it finds nothing due, and sets itself again. */
  private wakeBy(dueAt: number): void {
    if (dueAt >= this.timerDueAt) return;
    this.timer?.cancel();
    const delay = Math.max(1, Math.min(dueAt - this.clock.now(), LONGEST_SLEEP));
    this.timerDueAt = this.clock.now() + delay;
    this.timer = this.clock.setTimer(() => this.expireDue(), delay);
    if (this.keepingAlive.size === 0) this.timer.unref();
  }

  private expireDue(): void {
    const time = this.clock.now();
    try {
      for (let first = this.heap[0]; first && first.dueAt <= time; first = this.heap[0]) {
        this.setDeadline(first, Infinity);
        first.onDeadline?.();
      }
    } finally {
      this.stopTimer();
      this.wakeBy(this.heap[0]?.dueAt ?? Infinity);
    }
  }

  /** Moves `event` from the slot `start` up or down to where it belongs. */
  private place(event: Queued, start: number): void {
    const { heap } = this;
    let index = start;
    for (;;) {
      const parentIndex = (index - 1) >> 1;
      const left = 2 * index + 1;
      const childIndex =
        left + 1 < heap.length && heap[left + 1]!.dueAt < heap[left]!.dueAt ? left + 1 : left;
      let next: number;
      if (index > 0 && heap[parentIndex]!.dueAt > event.dueAt) next = parentIndex;
      else if (childIndex < heap.length && heap[childIndex]!.dueAt < event.dueAt) next = childIndex;
      else break;
      (heap[index] = heap[next]!).queueIndex = index;
      index = next;
    }
    (heap[index] = event).queueIndex = index;
  }
}
