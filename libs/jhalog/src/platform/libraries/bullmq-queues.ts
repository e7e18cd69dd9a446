import type { ModulesContainer } from '@nestjs/core';
import { currentEvent } from '../../events/pending-event.js';
import { isObject, read } from '../../utils/safe-read.js';
import type { BootCheck } from '../boot-check.js';
import { importOptional } from '../import-optional.js';
import { providerInstances } from '../nest/providers.js';
import { wrapMethod } from '../wrap-method.js';
import { type JobOptions, withChainId } from './bullmq-jobs.js';

/** An entry of `addBulk`, or a node of a flow. */
interface NewJob {
  readonly opts?: JobOptions;
  readonly children?: readonly NewJob[];
}

type Stamp = (options: JobOptions | undefined) => JobOptions | undefined;
type Add = (this: object, ...args: unknown[]) => unknown;

/** Copies, since an application can use one object for many jobs. What BullMQ would refuse is left for it to refuse. */
function stampJobs(jobs: unknown, stamp: Stamp): unknown {
  if (Array.isArray(jobs)) return jobs.map((job) => stampJobs(job, stamp));
  if (!isObject(jobs)) return jobs;
  const { opts, children } = jobs as NewJob;
  return { ...jobs, opts: stamp(opts), ...(children && { children: stampJobs(children, stamp) }) };
}

/** Wraps a method so that `change` gives it its arguments, in an event that sends its id with jobs. */
const stamping =
  (change: (args: unknown[], stamp: Stamp) => unknown[]) =>
  (add: Add): Add =>
    function (...args) {
      const event = currentEvent();
      if (!event?.tracing.propagate.jobs) return add.apply(this, args);
      return add.apply(
        this,
        change(args, (options) => withChainId(options, event.chainId, this)),
      );
    };

const stampThird = stamping(([name, data, options], stamp) => [name, data, stamp(options as JobOptions)]);
const stampFirst = stamping(([jobs, ...rest], stamp) => [stampJobs(jobs, stamp), ...rest]);

/** The prototype of BullMQ's own class behind `value`, if that has the method `mark`. */
function baseWith(value: unknown, mark: string): object | undefined {
  let base: object | undefined;
  try {
    for (let link = value; isObject(link); link = Object.getPrototypeOf(link))
      if (Object.hasOwn(link, mark) && Object.hasOwn(link, 'addBulk')) base = link;
  } catch {
    // A provider can be a Proxy that refuses to be looked at outside a request.
  }
  return base;
}

/**
 * Wraps the classes, since not every queue is a provider. They are also looked for among the providers, for an
 * application whose BullMQ cannot be imported from here. Job schedulers are left alone: they would repeat one id.
 */
export async function sendIdsWithJobs(modules: ModulesContainer, check: BootCheck): Promise<void> {
  const bullmq = await importOptional('bullmq');
  const candidates = [
    ...['Queue', 'FlowProducer'].map((name) => read(read(bullmq, name), 'prototype')),
    ...providerInstances(modules).map(({ instance }) => instance),
  ];
  let isAttached = false;
  for (const candidate of candidates) {
    const queue = baseWith(candidate, 'obliterate');
    const producer = queue ?? baseWith(candidate, 'getFlow');
    if (
      wrapMethod(producer, 'add', queue ? stampThird : stampFirst) &&
      wrapMethod(producer, 'addBulk', stampFirst)
    )
      isAttached = true;
  }
  check.has(isAttached, 'The Queue of the package bullmq', '`propagate.jobs` does nothing');
}
