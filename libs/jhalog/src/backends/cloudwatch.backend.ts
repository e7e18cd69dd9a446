import type * as CloudWatchSdk from '@aws-sdk/client-cloudwatch-logs';
import { COPY_BACKEND, type LogBackend, type LogRecord, type WriteResult } from '../delivery/log-backend.js';
import { summarizeError } from '../errors/error-text.js';
import * as kinds from '../options/option-kinds.js';
import { isBadRegion } from '../platform/libraries/error-wording.js';
import { readOptionsOf } from '../options/option-reader.js';
import { realClock, within } from '../utils/clock.js';
import { hasMethod, read, readString } from '../utils/safe-read.js';
import { type BackendOptions, readLevel } from './backend-options.js';

/** The part of the AWS SDK's `CloudWatchLogsClient` that the backend calls. */
export interface CloudWatchClient {
  send(command: never, options: never): unknown;
}

/** Options of {@link cloudWatchBackend}. */
export interface CloudWatchBackendOptions extends BackendOptions {
  /** An existing log group. */
  logGroupName: string;
  /**
   * The stream, which is created if it is missing.
   * @default the `serverId`
   */
  logStreamName?: string;
  /**
   * Your own `CloudWatchLogsClient`, which stays yours to destroy.
   * @default a client with the SDK's usual region and credentials
   */
  client?: CloudWatchClient;
}

const MAX_CALL_BYTES = 1_048_576;
const BYTES_PER_EVENT = 26;
const MAX_COUNT = 10_000;
const MAX_SPAN = 24 * 3600 * 1000;
const BOOT_TIMEOUT = 3000;
const BOOT_RETRY_DELAY = 100;

const REFUSED_CREDENTIALS =
  /^(?:AccessDenied|UnrecognizedClient|InvalidSignature|IncompleteSignature|InvalidClientTokenId|ExpiredToken|MissingAuthenticationToken|CredentialsProviderError)/;
const REFUSED_BATCH = /^(?:InvalidParameter|Validation|Serialization|RequestEntityTooLarge)/;

const GROUP_NAME = kinds.matching('the name of a log group', /^[\w./#-]{1,512}$/);
const STREAM_NAME = kinds.matching('a name of up to 512 characters, without : or *', /^[^:*]{1,512}$/);
const CLIENT = kinds.secret(
  kinds.kind('a CloudWatchLogsClient', (value) =>
    hasMethod(value, 'send') ? (value as CloudWatchClient) : undefined,
  ),
);

const nameOf = (error: unknown): string => readString(error, 'name') ?? '';

async function loadSdk(): Promise<typeof CloudWatchSdk> {
  try {
    return await import('@aws-sdk/client-cloudwatch-logs');
  } catch (cause) {
    if (!readString(cause, 'code')?.endsWith('MODULE_NOT_FOUND')) throw cause;
    throw new Error(
      'nestjs-jhalog: cloudWatchBackend() needs the AWS SDK. Run: npm install @aws-sdk/client-cloudwatch-logs',
      { cause },
    );
  }
}

function countRejected(info: CloudWatchSdk.RejectedLogEventsInfo | undefined, total: number): number {
  const firstKept = Math.max(info?.tooOldLogEventEndIndex ?? 0, info?.expiredLogEventEndIndex ?? 0);
  return total - Math.max(0, (info?.tooNewLogEventStartIndex ?? total) - firstKept);
}

/** Why an error at boot will not go away by itself; nothing for a mere outage. */
function setupProblem(error: unknown, group: string): string | undefined {
  const name = nameOf(error);
  if (name === 'ResourceNotFoundException') return `the log group "${group}" does not exist; create it first`;
  if (REFUSED_CREDENTIALS.test(name)) {
    return 'the credentials are missing or refused; they need logs:CreateLogStream and logs:PutLogEvents';
  }
  if (REFUSED_BATCH.test(name)) return 'the request was refused';
  if (name === 'EndpointError') return "the SDK's endpoint settings do not fit together";
  return isBadRegion(error) ? 'no valid region is set; set AWS_REGION' : undefined;
}

interface Connection {
  readonly sdk: typeof CloudWatchSdk;
  readonly client: CloudWatchSdk.CloudWatchLogsClient;
  readonly stream: { logGroupName: string; logStreamName: string };
}

class CloudWatchBackend implements LogBackend {
  readonly name = 'cloudwatch';
  readonly maxBatch = { count: MAX_COUNT, bytes: MAX_CALL_BYTES - MAX_COUNT * BYTES_PER_EVENT };
  private connection: Connection | undefined;
  private hasStream = false;

  constructor(private readonly options: CloudWatchBackendOptions) {}

  get level(): LogBackend['level'] {
    return this.options.level;
  }

  [COPY_BACKEND](): LogBackend {
    return new CloudWatchBackend(this.options);
  }

  async start({ serverId }: { serverId: string }): Promise<void> {
    const { logGroupName, logStreamName = serverId.replace(/[:*]/g, '_') } = this.options;
    const sdk = await loadSdk();
    // The delivery layer retries; the SDK's own attempts would only multiply them.
    const client =
      (this.options.client as Connection['client']) ?? new sdk.CloudWatchLogsClient({ maxAttempts: 1 });
    this.connection = { sdk, client, stream: { logGroupName, logStreamName } };
    this.hasStream = false;
    try {
      // The signal does not reach the SDK's search for credentials, hence the second limit.
      await within(BOOT_TIMEOUT, this.createFirstStream(this.connection, AbortSignal.timeout(BOOT_TIMEOUT)));
    } catch (error) {
      const problem = setupProblem(error, logGroupName);
      if (problem === undefined) return;
      this.stop();
      // oxlint-disable-next-line preserve-caught-error -- an SDK error holds the signed request, which Nest would print
      throw new Error(
        `nestjs-jhalog: cannot write to CloudWatch Logs: ${problem} (${summarizeError(error)}).`,
      );
    }
  }

  async write(records: readonly LogRecord[], { signal }: { signal: AbortSignal }): Promise<WriteResult> {
    const { connection } = this;
    if (!connection) throw new Error('the backend was not started');
    // An event's date is its arrival, so events finish out of order.
    const sorted = records.toSorted((a, b) => a.time - b.time);
    const end = (sorted[0]?.time ?? 0) + MAX_SPAN;
    const batch = sorted.filter((record) => record.time < end);
    const retry = sorted.slice(batch.length);

    try {
      const dropped = await this.put(connection, batch, signal).catch((error: unknown) => {
        if (nameOf(error) !== 'ResourceNotFoundException') throw error;
        this.hasStream = false;
        return this.put(connection, batch, signal);
      });
      return {
        dropped,
        split: false,
        retry,
        error: dropped > 0 ? 'CloudWatch refused events as too old or too new' : undefined,
      };
    } catch (error) {
      const isTooLarge = read(read(error, '$metadata'), 'httpStatusCode') === 413;
      if (isTooLarge || REFUSED_BATCH.test(nameOf(error))) return { dropped: batch.length, retry, error };
      if (!nameOf(error).startsWith('AccessDenied')) return { retry: records, error };
      const permission = this.hasStream ? 'logs:PutLogEvents' : 'logs:CreateLogStream';
      return {
        retry: records,
        error: `the credentials need the permission ${permission} (${summarizeError(error)})`,
      };
    }
  }

  stop(): void {
    if (!this.options.client) this.connection?.client.destroy();
  }

  private async put(
    connection: Connection,
    batch: readonly LogRecord[],
    abortSignal: AbortSignal,
  ): Promise<number> {
    const { sdk, client, stream } = connection;
    if (!this.hasStream) await this.createStream(connection, abortSignal);
    const logEvents = batch.map(({ line, time }) => ({ message: line, timestamp: time }));
    const reply = await client.send(new sdk.PutLogEventsCommand({ ...stream, logEvents }), { abortSignal });
    return countRejected(reply.rejectedLogEventsInfo, batch.length);
  }

  /** One refusal proves nothing: the SDK learns of a wrong clock or stale keys from it, and a key service can hiccup. */
  private async createFirstStream(connection: Connection, abortSignal: AbortSignal): Promise<void> {
    try {
      await this.createStream(connection, abortSignal);
    } catch (error) {
      if (!REFUSED_CREDENTIALS.test(nameOf(error))) throw error;
      await new Promise<void>((resolve) => realClock.setTimer(resolve, BOOT_RETRY_DELAY));
      await this.createStream(connection, abortSignal);
    }
  }

  private async createStream({ sdk, client, stream }: Connection, abortSignal: AbortSignal): Promise<void> {
    try {
      await client.send(new sdk.CreateLogStreamCommand(stream), { abortSignal });
    } catch (error) {
      if (nameOf(error) !== 'ResourceAlreadyExistsException') throw error;
    }
    this.hasStream = true;
  }
}

/** Sends events to AWS CloudWatch Logs. Needs `@aws-sdk/client-cloudwatch-logs`. */
export function cloudWatchBackend(options: CloudWatchBackendOptions): LogBackend {
  return new CloudWatchBackend(
    readOptionsOf('cloudWatchBackend', options, (reader) => ({
      logGroupName: reader.require('logGroupName', GROUP_NAME, "'/orders/access'"),
      logStreamName: reader.read('logStreamName', kinds.orUnset(STREAM_NAME), "'web-1'") || undefined,
      level: readLevel(reader),
      client: reader.read('client', CLIENT, 'new CloudWatchLogsClient()'),
    })),
  );
}
