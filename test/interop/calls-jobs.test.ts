import { BullModule, getFlowProducerToken, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import { Scope } from '@nestjs/common';
import { DelayedError, Queue, Worker } from 'bullmq';
import { LogEventService, LogTask } from 'nestjs-jhalog';
import { expect, it, onTestFinished, vi } from 'vitest';
import { repeat } from '../calls/upstream.js';
import { bootHandler } from '../support/handler.js';
import { startRedis } from '../support/redis.js';
import { hasModuleTypes } from '../support/schema.js';

@Processor('mail', { concurrency: 5 })
class MailProcessor extends WorkerHost {
  constructor(private readonly log: LogEventService) {
    super();
  }

  async process(job, token) {
    this.log.set({ data: job.data, metadata: job.opts.telemetry?.metadata });
    if (job.name === 'flaky' && job.attemptsMade === 0) throw new RangeError('Mailbox is full');
    if (job.name !== 'later' || job.data.isDue) return;
    await job.updateData({ isDue: true });
    await job.moveToDelayed(Date.now() + 10, token);
    await this.postpone(job);
  }

  @LogTask('postpone')
  async postpone(_job) {
    throw new DelayedError('Not yet');
  }
}

@Processor({ name: 'mail', scope: Scope.REQUEST })
class ScopedProcessor extends WorkerHost {
  async process() {}
}

@Processor('mail')
class DecoratedProcessor extends WorkerHost {
  @LogTask('decorated')
  async process() {}
}

async function start(add, { options = {}, processor = MailProcessor as any, queueOptions = {} } = {}) {
  const connection = { host: '127.0.0.1', port: (await startRedis()).port };
  const onError = vi.fn();
  const app = await bootHandler(
    'fastify',
    async (_log, { params }) => void (await add(app.app.get(getQueueToken('mail')), params.name, app.app)),
    { tasks: ['bullmq'], propagate: { jobs: true }, onError, ...options },
    {
      providers: [processor],
      importsBefore: [
        BullModule.forRoot({ connection }),
        BullModule.registerQueue({ name: 'mail', ...queueOptions }),
        BullModule.registerFlowProducer({ name: 'flows' }),
      ],
    },
  );
  const jobs = async (count: number) => {
    const written = () => app.backend.events.filter((event) => event.job) as any[];
    await vi.waitUntil(() => written().length >= count, { timeout: 20_000 });
    return written();
  };
  return { ...app, jobs, onError, connection };
}

it('each job has the id of the request that added it, and its data as it was', async () => {
  const shared = Object.freeze({ removeOnComplete: true });
  const app = await start(async (queue, n, nest) => {
    const job = Object.freeze({ name: 'send', data: { n }, opts: shared, queueName: 'mail' });
    await queue.add('send', { n }, shared);
    await queue.addBulk([job, job]);
    await nest.get(getFlowProducerToken('flows')).add({ ...job, children: [job] });
  });
  const responses = await repeat(10, (n) => app.call(`/${n}`));
  const jobs = await app.jobs(50);
  for (const [n, { event }] of responses.entries()) {
    const own = jobs.filter(({ parent_id }) => parent_id === event.id);
    expect(own.map(({ data }) => data)).toEqual(Array.from({ length: 5 }, () => ({ n: String(n) })));
  }
  expect(jobs[0]).toMatchObject({ type: 'task', name: 'MailProcessor.process' });
  expect(jobs[0].job).toEqual({
    queue: 'mail',
    id: expect.any(String),
    attempt: 1,
    wait_time: expect.any(Number),
  });
  expect(hasModuleTypes(jobs[0])).toBe(true);
  expect(app.logger.at('warn')).toEqual([]);
});

it('a job that its rate limit sends back to the queue is no failure', async () => {
  @Processor('mail')
  class LimitedProcessor extends WorkerHost {
    private calls = 0;
    async process() {
      if (++this.calls === 1) throw Worker.RateLimitError();
    }
  }
  const app = await start((queue) => queue.add('send', {}), { processor: LimitedProcessor });
  await app.call('/');
  expect((await app.jobs(2)).map(({ level, error_type }) => [level, error_type])).toEqual([
    ['info', undefined],
    ['info', undefined],
  ]);
  expect(app.onError).not.toHaveBeenCalled();
});

it('each attempt has an event, and a delayed job is no failure', async () => {
  const app = await start((queue, name) => queue.add(name, {}, { attempts: 2 }));
  const flaky = (await app.call('/flaky')).event;
  expect(await app.jobs(2)).toMatchObject([
    { parent_id: flaky.id, level: 'critical', error_type: 'RangeError', job: { attempt: 1 } },
    { parent_id: flaky.id, level: 'info', job: { attempt: 2 } },
  ]);
  const later = (await app.call('/later')).event;
  await app.jobs(4);
  const events = (await app.written('task')).slice(2);
  expect(events.map(({ name, level, error_type, root_id }) => [name, level, error_type, root_id])).toEqual([
    ['postpone', 'info', undefined, later.id],
    ['MailProcessor.process', 'info', undefined, undefined],
    ['MailProcessor.process', 'info', undefined, undefined],
  ]);
  expect(app.onError).toHaveBeenCalledTimes(1);
});

it.each([
  ['a request-scoped processor', ScopedProcessor, ['bullmq'], 'ScopedProcessor.process'],
  ['a processor with @LogTask()', DecoratedProcessor, ['bullmq'], 'decorated'],
  ['a processor with @LogTask() alone', DecoratedProcessor, [], 'decorated'],
])('%s gets one event', async (_, processor, tasks, name) => {
  const app = await start((queue) => queue.add('send', {}), { processor, options: { tasks } });
  const { event } = await app.call('/');
  await app.jobs(1);
  await app.close();
  expect(app.backend.events.filter(({ type }) => type === 'task')).toMatchObject([
    { name, parent_id: event.id, job: { queue: 'mail' } },
  ]);
});

it("keeps a telemetry library's metadata, and the job's own", async () => {
  const span = new Proxy({}, { get: () => () => ({}) });
  const contextManager = {
    active: () => ({}),
    with: (_context, work) => work(),
    getMetadata: () => 'span-1',
    fromMetadata: () => ({}),
  };
  const telemetry = { tracer: { startSpan: () => span }, contextManager };
  const traced = await start((queue) => queue.add('flaky', {}, { attempts: 2 }), {
    queueOptions: { telemetry },
  });
  const expected = { parent_id: (await traced.call('/')).event.id, metadata: 'span-1' };
  expect(await traced.jobs(2)).toMatchObject([expected, expected]);

  const own = await start((queue) => queue.add('send', {}, { telemetry: { metadata: 'mine' } }));
  const { event } = await own.call('/');
  expect(await own.jobs(1)).toMatchObject([{ parent_id: event.id, metadata: 'mine' }]);
});

it('a queue that is no provider sends the id too', async () => {
  const app = await start(() => queue.add('send', {}));
  const queue = new Queue('mail', { connection: app.connection });
  onTestFinished(() => queue.close());
  const { event } = await app.call('/');
  expect(await app.jobs(1)).toMatchObject([{ parent_id: event.id }]);
});

it.each([
  ['without propagate.jobs', { propagate: {} }, (queue) => queue.add('send', {})],
  ['with forwardRequestId: false', { forwardRequestId: false }, (queue) => queue.add('send', {})],
  ['with omitContext', {}, (queue) => queue.add('send', {}, { telemetry: { omitContext: true } })],
  ['from a job scheduler', {}, (queue) => queue.upsertJobScheduler('often', { every: 100 })],
])('a job has no parent %s', async (_, options, add) => {
  const app = await start(add, { options });
  await app.call('/');
  expect((await app.jobs(1))[0]).not.toHaveProperty('parent_id');
});
