/** What the journal needs of an event that is still being gathered. */
export interface Unfinished {
  readonly startedAt: number;
  /** Its place in {@link OpenEvents}, or -1. */
  openIndex: number;
  abandon(isKilled: boolean): void;
  whenWritten(): Promise<void> | undefined;
}

/** Not a `Set`: under constant change, its discarded tables keep finished requests alive until a full collection. */
export class OpenEvents {
  private readonly events: Unfinished[] = [];

  add(event: Unfinished): void {
    event.openIndex = this.events.push(event) - 1;
  }

  /** Returns whether `event` was open. */
  delete(event: Unfinished): boolean {
    const index = event.openIndex;
    if (index === -1) return false;
    const last = this.events.pop()!;
    if (last !== event) (this.events[index] = last).openIndex = index;
    event.openIndex = -1;
    return true;
  }

  oldestFirst(): Unfinished[] {
    return this.events.toSorted((a, b) => a.startedAt - b.startedAt);
  }
}
