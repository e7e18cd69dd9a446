import type { JobRecord } from '../../events/jhalog-event.js';
import { receivedId } from '../../propagation/received-id.js';
import { hasMethod, read, readString } from '../../utils/safe-read.js';
import { toSeconds } from '../../utils/time.js';

/** The id's name within `telemetry.metadata`, which is JSON so that a worker with bullmq-otel can parse it. */
const METADATA_KEY = 'x-request-id';
/** Where the id goes when `telemetry.metadata` is taken. BullMQ stores the options that it does not know. */
const SPARE_OPTION = 'jhalogParentId';

const CONTROL_FLOW_ERROR = /^(?:Delayed|Waiting|WaitingChildren)Error$/;

export interface JobOptions {
  readonly telemetry?: { readonly metadata?: string; readonly omitContext?: boolean };
  readonly repeat?: unknown;
  readonly [SPARE_OPTION]?: string;
}

/** The options of a job that `producer`, a queue or a flow producer, is about to add. */
export function withChainId(
  options: JobOptions | undefined,
  id: string,
  producer: object,
): JobOptions | undefined {
  const merged: JobOptions = { ...(read(producer, 'defaultJobOptions') as object), ...options };
  if (merged.telemetry?.omitContext || merged.repeat) return options;
  const isTaken = merged.telemetry ?? read(read(producer, 'opts'), 'telemetry');
  return isTaken
    ? { ...options, [SPARE_OPTION]: id }
    : { ...options, telemetry: { metadata: JSON.stringify({ [METADATA_KEY]: id }) } };
}

export function jobParentId(job: object): string | undefined {
  const options = read(job, 'opts');
  const metadata = readString(read(options, 'telemetry'), 'metadata');
  try {
    return receivedId(read(options, SPARE_OPTION) ?? (metadata && read(JSON.parse(metadata), METADATA_KEY)));
  } catch {
    // The metadata is another library's.
    return undefined;
  }
}

export function isJob(value: unknown): value is object {
  return hasMethod(value, 'moveToDelayed') && readString(value, 'queueName') !== undefined;
}

export function describeJob(job: object): JobRecord {
  const numberAt = (owner: unknown, name: string): number => Number(read(owner, name)) || 0;
  const dueAt = numberAt(job, 'timestamp') + numberAt(read(job, 'opts'), 'delay');
  return {
    queue: readString(job, 'queueName')!,
    id: readString(job, 'id'),
    attempt: numberAt(job, 'attemptsMade') + 1,
    wait_time: toSeconds(Math.max(0, numberAt(job, 'processedOn') - dueAt)),
  };
}

/** Whether `error` is how a processor tells its worker that the job will go on later. Workers go by name too. */
export function postponesJob(error: unknown, isInJob: boolean): boolean {
  const message = readString(error, 'message') ?? '';
  if (message === 'bullmq:rateLimitExceeded') return true;
  return (
    CONTROL_FLOW_ERROR.test(readString(error, 'name') ?? '') && (isInJob || message.startsWith('bullmq:'))
  );
}
