import * as fc from 'fast-check';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Delivery } from '../../libs/jhalog/src/delivery/delivery.js';
import { WRITE_BLOCKING } from '../../libs/jhalog/src/delivery/log-backend.js';

beforeEach(
  () =>
    void vi.useFakeTimers({
      toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate', 'performance'],
    }),
);
afterEach(() => void vi.useRealTimers());

const run = fc.record({
  isDraft: fc.boolean(),
  count: fc.constantFrom(1, 2, 255, 256, 257, 600),
  pause: fc.nat(6),
});

it('lines that are made late keep their order, leave within a few milliseconds, and do not pile up', async () => {
  const property = fc.asyncProperty(fc.array(run, { minLength: 1 }), async (runs) => {
    const delivered: string[] = [];
    const waits: number[] = [];
    const write = (records) => {
      delivered.push(...records.map(({ line }) => line));
      waits.push(performance.now() - records[0].time);
    };
    const delivery = new Delivery({
      backends: [{ name: 'local', write, [WRITE_BLOCKING]: () => [] } as any],
      flushPeriod: 1000,
      maxBufferSize: 1e6,
      stderr: {} as any,
      droppedLine: () => 'dropped',
    });
    await delivery.start({ serverId: 'test' });

    const lines: string[] = [];
    let unmade = 0;
    let mostUnmade = 0;
    for (const { isDraft, count, pause } of runs) {
      for (let index = 0; index < count; index++) {
        const line = String(lines.length);
        const time = performance.now();
        lines.push(line);
        if (isDraft) {
          unmade++;
          delivery.addDraft({ level: 'info', time, line: () => (unmade--, line) });
        } else {
          delivery.add(line, 'error', time, false);
        }
        mostUnmade = Math.max(mostUnmade, unmade);
      }
      await vi.advanceTimersByTimeAsync(pause);
    }
    await vi.runAllTimersAsync();

    expect(delivered.join()).toBe(lines.join());
    expect(Math.max(...waits)).toBeLessThanOrEqual(8);
    expect(mostUnmade).toBeLessThanOrEqual(256);
  });
  await fc.assert(property, { seed: 14 });
});
