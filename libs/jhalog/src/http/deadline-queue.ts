import { timerDelay } from '../format/time.js';

export interface Deadline {
  /** On the clock of `performance.now()`. */
  dueAt: number;
  /** Its place in the queue, or -1. */
  queueIndex: number;
  expire(): void;
}

/** All requests' deadlines in one binary heap under one timer, which is far cheaper than a timer each. */
export class DeadlineQueue {
  private readonly heap: Deadline[] = [];
  private timer: NodeJS.Timeout | undefined;
  private timerDueAt = Infinity;

  set(deadline: Deadline, dueAt: number): void {
    this.remove(deadline);
    deadline.dueAt = dueAt;
    this.place(deadline, this.heap.length);
    // A timer that is too early is left alone: it finds nothing due, and sets itself again.
    if (dueAt < this.timerDueAt) this.setTimer(dueAt);
  }

  remove(deadline: Deadline): void {
    const index = deadline.queueIndex;
    if (index === -1) return;
    deadline.queueIndex = -1;
    const last = this.heap.pop();
    if (last && last !== deadline) this.place(last, index);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timerDueAt = Infinity;
  }

  private setTimer(dueAt: number): void {
    this.stop();
    this.timerDueAt = dueAt;
    this.timer = setTimeout(() => this.expireDue(), timerDelay(dueAt - performance.now())).unref();
  }

  private expireDue(): void {
    const now = performance.now();
    try {
      for (let first = this.heap[0]; first && first.dueAt <= now; first = this.heap[0]) {
        this.remove(first);
        first.expire();
      }
    } finally {
      if (this.heap[0]) this.setTimer(this.heap[0].dueAt);
      else this.stop();
    }
  }

  /** Moves `deadline` from the free slot `start` up or down to where it belongs. */
  private place(deadline: Deadline, start: number): void {
    const { heap } = this;
    let index = start;
    for (;;) {
      const parentIndex = (index - 1) >> 1;
      const left = 2 * index + 1;
      const childIndex =
        left + 1 < heap.length && heap[left + 1]!.dueAt < heap[left]!.dueAt ? left + 1 : left;
      let next: number;
      if (index > 0 && heap[parentIndex]!.dueAt > deadline.dueAt) next = parentIndex;
      else if (childIndex < heap.length && heap[childIndex]!.dueAt < deadline.dueAt) next = childIndex;
      else break;
      (heap[index] = heap[next]!).queueIndex = index;
      index = next;
    }
    (heap[index] = deadline).queueIndex = index;
  }
}
