import type { LogRecord } from './log-backend.js';

/** Under pressure the lowest priority is dropped first. */
export const Priority = { info: 0, warning: 1, important: 2, critical: 3 } as const;
export type Priority = (typeof Priority)[keyof typeof Priority];

export interface QueuedRecord extends LogRecord {
  readonly bytes: number;
  readonly priority: Priority;
  readonly sequence: number;
}

/** A list that is cheap to take from at both ends. */
class Lane {
  bytes = 0;
  private records: (QueuedRecord | undefined)[] = [];
  private head = 0;

  get first(): QueuedRecord | undefined {
    return this.records[this.head];
  }

  push(record: QueuedRecord): void {
    this.records.push(record);
    this.bytes += record.bytes;
  }

  prepend(records: QueuedRecord[]): void {
    this.records = (records as (QueuedRecord | undefined)[]).concat(this.records.slice(this.head));
    this.head = 0;
    for (const record of records) this.bytes += record.bytes;
  }

  removeFirst(): void {
    this.bytes -= this.first?.bytes ?? 0;
    this.records[this.head++] = undefined;
    if (this.head * 2 >= this.records.length) {
      this.records = this.records.slice(this.head);
      this.head = 0;
    }
  }

  removeLast(): number {
    const bytes = this.records.pop()?.bytes ?? 0;
    this.bytes -= bytes;
    return bytes;
  }
}

/** Records in their order of writing, within a cap of bytes that also counts the batch being sent. */
export class RecordQueue {
  /** Of the waiting records. */
  length = 0;
  bytes = 0;
  private takenBytes = 0;
  private readonly lanes = [new Lane(), new Lane(), new Lane(), new Lane()] as const;

  constructor(private readonly maxBytes: number) {}

  get oldestSequence(): number {
    return this.oldestLane()?.first?.sequence ?? Infinity;
  }

  /** Returns how many records were dropped: less important ones to make room, or else this one. */
  add(record: QueuedRecord): number {
    const excess = this.bytes + this.takenBytes + record.bytes - this.maxBytes;
    const dropped = excess > 0 ? this.evict(excess, record.priority) : 0;
    if (excess > 0 && dropped === 0) return 1;
    this.lanes[record.priority].push(record);
    this.bytes += record.bytes;
    this.length++;
    return dropped;
  }

  /** The oldest records, at least one if there is any. They keep their room until `settle`. */
  take(maxCount: number, maxBytes: number): QueuedRecord[] {
    const batch: QueuedRecord[] = [];
    let bytes = 0;
    while (batch.length < maxCount) {
      const lane = this.oldestLane();
      const record = lane?.first;
      if (!record || (batch.length > 0 && bytes + record.bytes > maxBytes)) break;
      lane.removeFirst();
      batch.push(record);
      bytes += record.bytes;
    }
    this.length -= batch.length;
    this.bytes -= bytes;
    this.takenBytes += bytes;
    return batch;
  }

  /** Ends the batch that was taken, and puts `unsent` back at the front. */
  settle(unsent: readonly QueuedRecord[]): void {
    this.takenBytes = 0;
    if (unsent.length === 0) return;
    this.lanes.forEach((lane, priority) =>
      lane.prepend(unsent.filter((record) => record.priority === priority)),
    );
    this.length += unsent.length;
    for (const record of unsent) this.bytes += record.bytes;
  }

  private oldestLane(): Lane | undefined {
    let oldest: Lane | undefined;
    for (const lane of this.lanes) {
      if (lane.first && lane.first.sequence < (oldest?.first?.sequence ?? Infinity)) oldest = lane;
    }
    return oldest;
  }

  private evict(needed: number, below: Priority): number {
    const lanes = this.lanes.slice(0, below);
    if (lanes.reduce((sum, lane) => sum + lane.bytes, 0) < needed) return 0;
    let freed = 0;
    let count = 0;
    for (const lane of lanes) {
      for (; freed < needed && lane.first; count++) freed += lane.removeLast();
    }
    this.bytes -= freed;
    this.length -= count;
    return count;
  }
}
