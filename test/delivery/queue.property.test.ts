import * as fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Delivery } from '../../libs/jhalog/src/delivery/delivery.js';

const LEVELS = ['debug', 'info', 'warning', 'error', 'critical'] as const;
const CAP = 2000;

beforeEach(
  () =>
    void vi.useFakeTimers({
      toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate', 'performance'],
    }),
);
afterEach(() => void vi.useRealTimers());

async function startDelivery(write, ...others) {
  const spilled: string[] = [];
  const delivery = new Delivery({
    backends: [{ name: 'test', maxBatch: { count: 7 }, write }, ...others],
    flushPeriod: 1000,
    maxBufferSize: CAP,
    stderr: { notice() {}, spill: (records) => spilled.push(...records.map(({ line }) => line)) } as any,
    droppedLine: (_, count) => `dropped ${count}`,
  });
  await delivery.start({ serverId: 'test' });
  return { delivery, spilled };
}

const isNotice = (line: string) => line.startsWith('dropped');
const counted = (lines: string[]) =>
  lines.filter(isNotice).reduce((sum, line) => sum + Number(line.slice(8)), 0);

const behaviour = fc.record({
  kind: fc.constantFrom('ok', 'throw', 'reject', 'hang', 'partial', 'refuse'),
  delay: fc.nat(3000),
  split: fc.nat(7),
});
const step = fc.record({
  level: fc.constantFrom(...LEVELS),
  size: fc.integer({ min: 10, max: 300 }),
  pause: fc.oneof(fc.constant(0), fc.nat(2000)),
});

it('under random failures, delays and hangs, delivered + counted = produced, in order, within the cap', async () => {
  const property = fc.asyncProperty(
    fc.array(step, { maxLength: 120, size: 'max' }),
    fc.array(behaviour, { maxLength: 30, size: 'max' }),
    async (steps, behaviours) => {
      const script = [...behaviours];
      const delivered: string[] = [];
      const store = (records) => void delivered.push(...records.map(({ line }) => line));
      const { delivery, spilled } = await startDelivery((records) => {
        const { kind, delay, split } = script.shift() ?? { kind: 'ok', delay: 0, split: 0 };
        if (kind === 'throw') throw new Error('down');
        if (kind === 'hang') return new Promise(() => undefined);
        return new Promise((resolve) => setTimeout(resolve, delay)).then(() => {
          if (kind === 'reject') throw new Error('down');
          store(kind === 'ok' ? records : records.slice(0, split));
          if (kind === 'partial') return { retry: records.slice(split) };
          return kind === 'refuse' ? { dropped: records.slice(split).length } : undefined;
        });
      });
      const { queue } = (delivery as any).channels[0];

      for (const [index, { level, size, pause }] of steps.entries()) {
        delivery.add(String(index).padEnd(size), level, 0, false);
        expect(queue.bytes + queue.takenBytes).toBeLessThanOrEqual(CAP);
        if (pause > 0) await vi.advanceTimersByTimeAsync(pause);
      }
      await vi.runAllTimersAsync();

      const numbers = delivered.filter((line) => !isNotice(line)).map(Number);
      expect(numbers).toEqual([...new Set(numbers)].toSorted((a, b) => a - b));
      expect(numbers.length + counted(delivered) + counted(spilled)).toBe(steps.length);
      expect(queue.bytes + queue.takenBytes).toBe(0);
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 200 });
});

it('a record that the backend never takes is singled out and counted, and the others arrive', async () => {
  const delivered: string[] = [];
  const { delivery } = await startDelivery((records) => {
    if (records.some(({ line }) => line === 'poison')) throw new Error('never');
    delivered.push(...records.map(({ line }) => line));
  });
  for (const line of ['a', 'b', 'poison', 'c', 'd']) delivery.add(line, 'info', 0, false);
  await vi.runAllTimersAsync();
  expect(delivered.filter((line) => !isNotice(line))).toEqual(['a', 'b', 'c', 'd']);
  expect(counted(delivered)).toBe(1);
});

it('a write that hangs has its signal fired, and is tried again', async () => {
  const signals: AbortSignal[] = [];
  const { delivery } = await startDelivery((_, { signal }) =>
    signals.push(signal) === 1 ? new Promise(() => undefined) : undefined,
  );
  delivery.add('a', 'info', 0, false);
  await vi.runAllTimersAsync();
  expect(signals.map((signal) => signal.aborted)).toEqual([true, false]);
});

it('a backend that refuses everything, counts included, does not start a loop', async () => {
  const { delivery, spilled } = await startDelivery((records) => ({ dropped: records.length }));
  delivery.add('a', 'info', 0, false);
  await vi.runAllTimersAsync();
  expect(spilled).toEqual(['dropped 1']);
});

it("in a flush, the counts of another backend's losses do not crowd out a healthy backend's events", async () => {
  const slowly = () => new Promise((resolve) => setTimeout(resolve, 10));
  const delivered: string[] = [];
  const { delivery } = await startDelivery(
    (records) => slowly().then(() => void delivered.push(...records.map(({ line }) => line))),
    { name: 'refusing', write: (records) => ({ dropped: records.length }) },
  );
  delivery.add('first', 'info', 0, false);
  void delivery.flush(1000);
  for (let index = 0; index < 40; index++) {
    delivery.add(String(index), 'info', 0, false);
    await vi.advanceTimersByTimeAsync(5);
  }
  expect(delivered).toContain('30');
});
