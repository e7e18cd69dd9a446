import { codeOf, errorChain } from '../../errors/error-chain.js';
import { read, readString } from '../../utils/safe-read.js';

/** How one library reports one kind of trouble. An error matches if any of these does, and `when` holds. */
interface ErrorShape {
  readonly status: 429 | 503 | 504;
  /** Separated by white space, as are `names`. */
  readonly codes?: string;
  /** The error's `name`, or that of its class. */
  readonly names?: string;
  readonly message?: RegExp;
  readonly when?: (error: unknown) => boolean;
}

const awsStatus = (error: unknown): number => Number(read(read(error, '$metadata'), 'httpStatusCode'));
const isFromAws = (error: unknown): boolean => read(error, '$metadata') !== undefined;
const ANY = /^/;

/**
 * The errors that mean "timed out" (504), "unavailable" (503) or "throttled" (429). Libraries are recognised by shape,
 * so none is imported. The first row that matches wins. To add a library, add a row and a test with its real client.
 */
const ERROR_SHAPES: readonly ErrorShape[] = [
  // The AWS SDK.
  { status: 429, message: ANY, when: (error) => awsStatus(error) === 429 },
  {
    status: 429,
    when: isFromAws,
    names: `BandwidthLimitExceeded EC2ThrottledException LimitExceededException PriorRequestNotComplete
      ProvisionedThroughputExceededException RequestLimitExceeded RequestThrottled RequestThrottledException SlowDown
      ThrottledException Throttling ThrottlingException TooManyRequestsException TransactionInProgressException`,
  },
  { status: 503, message: ANY, when: (error) => awsStatus(error) >= 500 },

  // Node and fetch. These come before any name, since the AWS SDK calls a reset connection a TimeoutError.
  {
    status: 504,
    codes: `ETIMEDOUT ESOCKETTIMEDOUT ERR_SOCKET_CONNECTION_TIMEOUT UND_ERR_CONNECT_TIMEOUT UND_ERR_HEADERS_TIMEOUT
      UND_ERR_BODY_TIMEOUT`,
  },
  {
    status: 503,
    codes:
      'ECONNREFUSED ECONNRESET ENOTFOUND EAI_AGAIN EHOSTUNREACH EHOSTDOWN ENETUNREACH ENETDOWN EPIPE UND_ERR_SOCKET',
  },

  // axios. It reports any abort as a cancellation, and keeps the reason only on the signal.
  { status: 504, codes: 'ECONNABORTED', when: (error) => Boolean(read(error, 'isAxiosError')) },
  {
    status: 504,
    codes: 'ERR_CANCELED',
    when: (error) =>
      readString(read(read(read(error, 'config'), 'signal'), 'reason'), 'name') === 'TimeoutError',
  },

  // PostgreSQL, through any client, and pg's own messages.
  {
    status: 504,
    codes: '57014 55P03 25P03 25P04',
    message: /^(?:Query read timeout|Connection terminated due to connection timeout|timeout expired)$/,
  },
  {
    status: 503,
    codes: '57P01 57P02 57P03 53300 08000 08001 08003 08004 08006',
    message:
      /^(?:timeout exceeded when trying to connect|Connection terminated(?: unexpectedly)?|Client has encountered a connection error and is not queryable)$/,
  },
  // postgres.js.
  { status: 504, codes: 'CONNECT_TIMEOUT' },
  { status: 503, codes: 'CONNECTION_CLOSED CONNECTION_ENDED CONNECTION_DESTROYED' },

  // mysql2.
  { status: 504, codes: 'PROTOCOL_SEQUENCE_TIMEOUT ER_LOCK_WAIT_TIMEOUT ER_QUERY_TIMEOUT' },
  {
    status: 503,
    codes: 'PROTOCOL_CONNECTION_LOST POOL_ENQUEUELIMIT POOL_CONNLIMIT ER_CON_COUNT_ERROR ER_SERVER_SHUTDOWN',
    message:
      /^(?:Queue limit reached\.|No connections available\.|Can't add new command when connection is in closed state)$/,
  },

  // ioredis and redis.
  { status: 504, names: 'ConnectionTimeoutError SocketTimeoutError', message: /^Command timed out$/ },
  {
    status: 503,
    names:
      'MaxRetriesPerRequestError ClientOfflineError ClientClosedError SocketClosedUnexpectedlyError ClusterAllFailedError',
    message:
      /^(?:Connection is closed\.$|Stream isn't writeable|LOADING Redis is loading|CLUSTERDOWN |ERR max number of clients)/,
  },

  // Prisma, and the `kind` of its driver adapters' errors.
  { status: 504, codes: 'P1002 P1008 P2024 SocketTimeout' },
  {
    status: 504,
    codes: 'P2028',
    when: (error) =>
      /Unable to start a transaction|timeout|expired/i.test(readString(error, 'message') ?? ''),
  },
  { status: 503, codes: 'P1001 P1017 P2037 DatabaseNotReachable ConnectionClosed TooManyConnections' },

  // Knex uses one class for a query that took too long and for an exhausted pool.
  {
    status: 504,
    names: 'KnexTimeoutError',
    when: (error) => /query timeout/i.test(readString(error, 'message') ?? ''),
  },
  {
    status: 503,
    names: 'KnexTimeoutError ConnectionAcquireTimeoutError SequelizeConnectionAcquireTimeoutError',
  },

  // MongoDB and mongoose.
  { status: 504, names: 'MongoNetworkTimeoutError MongoOperationTimeoutError' },
  { status: 504, codes: '50', when: (error) => readString(error, 'codeName') === 'MaxTimeMSExpired' },
  {
    status: 503,
    names:
      'MongoServerSelectionError MongooseServerSelectionError MongoNetworkError MongoWaitQueueTimeoutError',
    message: /buffering timed out after \d+ms$/,
  },

  // `AbortSignal.timeout()`, RxJS, got and others.
  { status: 504, names: 'TimeoutError' },
];

const toSet = (list = ''): ReadonlySet<string | undefined> => new Set(list.split(/\s+/).filter(Boolean));
const ROWS = ERROR_SHAPES.map((shape) => ({
  ...shape,
  codes: toSet(shape.codes),
  names: toSet(shape.names),
}));

function statusOfOne(error: unknown): ErrorShape['status'] | undefined {
  const codes = [codeOf(error), readString(error, 'originalCode'), readString(error, 'kind')];
  const names = [readString(error, 'name'), readString(read(error, 'constructor'), 'name')];
  const message = readString(error, 'message') ?? '';
  return ROWS.find(
    (row) =>
      (codes.some((code) => row.codes.has(code)) ||
        names.some((name) => row.names.has(name)) ||
        row.message?.test(message)) &&
      (row.when?.(error) ?? true),
  )?.status;
}

/** The status for an unexpected error: that of the nearest known one among it and its causes. */
export function statusOfFault(error: unknown): 429 | 500 | 503 | 504 {
  for (const link of errorChain(error)) {
    const status = statusOfOne(link);
    if (status !== undefined) return status;
  }
  return 500;
}
