import { createHook } from 'node:async_hooks';
import { ConflictException } from '@nestjs/common';
import * as fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { PLATFORMS } from '../support/app.js';
import { head, rawConnection, sleep } from '../support/client.js';
import { bootHandler } from '../support/handler.js';

const STATUS = { good: 200, slow: 200, conflict: 409, crash: 500, stuck: 504, 'no/route': 404 };
const kind = fc.constantFrom('good', 'good', ...Object.keys(STATUS));
/** Each connection pipelines its requests, and some are abandoned after a few milliseconds. */
const connection = fc.record({
  kinds: fc.array(kind, { minLength: 1, maxLength: 19, size: 'max' }),
  abandonAfter: fc.option(fc.nat(40), { freq: 2, nil: undefined }),
});

async function handle(log, { params, headers }) {
  log.set({ owner: headers['x-request-id'] });
  if (params.name === 'slow') await sleep(30);
  if (params.name === 'stuck') await new Promise(() => undefined);
  if (params.name === 'conflict') throw new ConflictException();
  if (params.name === 'crash') throw new Error(headers['x-request-id']);
  return 'ok';
}

/** The timers that the library has started and that are still to fire. */
function watchTimers() {
  const timers = new Set<number>();
  const hook = createHook({
    init: (id, type) =>
      void (
        type === 'Timeout' &&
        /libs\/jhalog/.test(new Error().stack!.split('\n').slice(0, 9).join()) &&
        timers.add(id)
      ),
    destroy: (id) => void timers.delete(id),
  }).enable();
  return { timers, hook };
}

const processListeners = () => process.eventNames().map((name) => [name, process.listenerCount(name)]);

it.each(PLATFORMS)(
  'on %s, thousands of mixed requests have exactly one true event each, and leave nothing',
  async (platform) => {
    const listenersBefore = processListeners();
    const { timers, hook } = watchTimers();
    const arrived: string[] = [];
    const app = await bootHandler(platform, handle, {
      requestTimeout: ({ url }) => (url === '/stuck' ? 0.3 : 40),
    });
    app.app.getHttpServer().on('request', (request) => arrived.push(request.headers['x-request-id']));

    const seen = new Map<string, number>();
    const plans = fc.sample(connection, { seed: 20_261_221, numRuns: 300, unbiased: true });
    await Promise.all(
      plans.map(async ({ kinds, abandonAfter }, index) => {
        const requests = kinds.map((name, position) =>
          head('GET', `/${name}`, { 'x-request-id': `r${index}-${position}` }),
        );
        const client = await rawConnection(app.port, requests.join(''));
        const responses = () => [...client.received.matchAll(/HTTP\/1\.1 (\d+)[^]*?x-request-id: (\S+)\r/gi)];
        if (abandonAfter === undefined)
          await vi.waitUntil(() => responses().length === kinds.length, { timeout: 40_000, interval: 200 });
        else await sleep(abandonAfter);
        client.socket.destroy();
        for (const [, status, id] of responses()) seen.set(id, Number(status));
      }),
    );
    await vi.waitUntil(() => app.backend.events.length > arrived.length, { timeout: 20_000 });
    const events = await app.written();

    expect(events.length).toBeGreaterThan(2000);
    expect(events.map((event) => event.id).toSorted()).toEqual(arrived.toSorted());
    expect(events.filter((event) => event.aborted).length).toBeGreaterThan(100);
    const isTrue = ({ id, path, status_code: status, aborted, owner, error_detail: detail }) =>
      status === (seen.get(id) ?? status) &&
      (status === STATUS[path.slice(1)] || (status === 499 && aborted)) &&
      (owner === id || path === '/no/route' || (aborted && owner === undefined)) &&
      (path !== '/crash' || owner === undefined || detail.startsWith(`Error: ${id}\n`));
    expect(events.filter((event) => !isTrue(event))).toEqual([]);

    // An event that was still open would be written now.
    await app.close();
    expect(app.backend.events).toHaveLength(events.length + 2);
    await sleep(20);
    hook.disable();
    expect([...timers]).toEqual([]);
    expect(processListeners()).toEqual(listenersBefore);
  },
);
