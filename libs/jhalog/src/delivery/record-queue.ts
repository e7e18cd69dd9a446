import type { LogRecord } from './log-backend.js';

/** Under pressure the lowest priority is dropped first. */
export const Priority = { info: 0, warning: 1, important: 2, critical: 3 } as const;
export type Priority = (typeof Priority)[keyof typeof Priority];

export interface QueuedRecord extends LogRecord {
  readonly bytes: number;
  readonly priority: Priority;
  readonly sequence: number;
}

export const sumBytes = (items: readonly { readonly bytes: number }[]): number =>
  items.reduce((sum, item) => sum + item.bytes, 0);

const bySequence = (a: QueuedRecord, b: QueuedRecord): number => a.sequence - b.sequence;

/** The records of one priority, oldest first. It is cheap to take from at both ends. */
class RecordList {
  bytes = 0;
  private records: (QueuedRecord | undefined)[] = [];
  private head = 0;

  get first(): QueuedRecord | undefined {
    return this.records[this.head];
  }

  get length(): number {
    return this.records.length - this.head;
  }

  push(record: QueuedRecord): void {
    this.records.push(record);
    this.bytes += record.bytes;
  }

  /** Puts records that were taken out back in their places. */
  restore(records: readonly QueuedRecord[]): void {
    const last = records.at(-1);
    if (!last) return;
    const isInOrder = last.sequence < (this.first?.sequence ?? Infinity);
    const all = records.concat(this.records.slice(this.head) as QueuedRecord[]);
    this.records = isInOrder ? all : all.toSorted(bySequence);
    this.head = 0;
    this.bytes += sumBytes(records);
  }

  removeAt(index: number): QueuedRecord {
    const record = this.records.splice(this.head + index, 1)[0]!;
    this.bytes -= record.bytes;
    return record;
  }

  removeFirst(): void {
    this.bytes -= this.first?.bytes ?? 0;
    this.records[this.head++] = undefined;
    if (this.head * 2 >= this.records.length) {
      this.records = this.records.slice(this.head);
      this.head = 0;
    }
  }

  removeLast(): QueuedRecord {
    const record = this.records.pop()!;
    this.bytes -= record.bytes;
    return record;
  }
}

/** Records in their order of writing, within a limit of bytes that also counts the batch being sent. */
export class RecordQueue {
  private waitingCount = 0;
  private waitingBytes = 0;
  private takenBytes = 0;
  private readonly lists = [new RecordList(), new RecordList(), new RecordList(), new RecordList()] as const;

  constructor(private readonly maxBytes: number) {}

  get length(): number {
    return this.waitingCount;
  }

  get bytes(): number {
    return this.waitingBytes;
  }

  get oldestSequence(): number {
    return this.oldestList()?.first?.sequence ?? Infinity;
  }

  /** Returns what was dropped, if anything: less important records to make room, or else this one. */
  add(record: QueuedRecord): readonly QueuedRecord[] | undefined {
    const excess = this.waitingBytes + this.takenBytes + record.bytes - this.maxBytes;
    const evicted = excess > 0 ? this.evict(excess, record.priority) : undefined;
    if (excess > 0 && !evicted) return [record];
    this.lists[record.priority].push(record);
    this.waitingBytes += record.bytes;
    this.waitingCount++;
    return evicted;
  }

  /** The oldest records, at least one if there is any. They keep their room until `release` or `putBack`. */
  take(maxCount: number, maxBytes: number, lastSequence = Infinity): QueuedRecord[] {
    const batch: QueuedRecord[] = [];
    let bytes = 0;
    while (batch.length < maxCount) {
      const list = this.oldestList();
      const record = list?.first;
      if (!record || record.sequence > lastSequence) break;
      if (batch.length > 0 && bytes + record.bytes > maxBytes) break;
      list.removeFirst();
      batch.push(record);
      bytes += record.bytes;
    }
    this.markTaken(batch.length, bytes);
    return batch;
  }

  /** As `take`, for one record from anywhere in the queue. `position` is from 0 up to, but not including, 1. */
  takeSample(position: number): QueuedRecord[] {
    let index = Math.floor(position * this.waitingCount);
    for (const list of this.lists) {
      if (index < list.length) {
        const record = list.removeAt(index);
        this.markTaken(1, record.bytes);
        return [record];
      }
      index -= list.length;
    }
    return [];
  }

  /** Frees the room of all taken records, except for those that are still being written. */
  release(stillTaken: readonly QueuedRecord[] = []): void {
    this.takenBytes = sumBytes(stillTaken);
  }

  /** Returns taken records to the queue. Call `release` afterwards. */
  putBack(records: readonly QueuedRecord[]): void {
    if (records.length === 0) return;
    this.lists.forEach((list, priority) =>
      list.restore(records.filter((record) => record.priority === priority)),
    );
    this.markTaken(-records.length, -sumBytes(records));
  }

  private markTaken(count: number, bytes: number): void {
    this.waitingCount -= count;
    this.waitingBytes -= bytes;
    this.takenBytes += bytes;
  }

  private oldestList(): RecordList | undefined {
    let oldest: RecordList | undefined;
    for (const list of this.lists) {
      if (list.first && list.first.sequence < (oldest?.first?.sequence ?? Infinity)) oldest = list;
    }
    return oldest;
  }

  /** Removes the newest records of the lowest priorities, unless that would not free enough. */
  private evict(neededBytes: number, below: Priority): QueuedRecord[] | undefined {
    const lists = this.lists.slice(0, below);
    if (sumBytes(lists) < neededBytes) return undefined;
    const evicted: QueuedRecord[] = [];
    let freed = 0;
    for (const list of lists) {
      while (freed < neededBytes && list.first) {
        const record = list.removeLast();
        freed += record.bytes;
        evicted.push(record);
      }
    }
    this.waitingBytes -= freed;
    this.waitingCount -= evicted.length;
    return evicted;
  }
}
