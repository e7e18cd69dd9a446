import { isError, isObject, read } from '../utils/safe-read.js';
import { isHttpException } from './error-status.js';
import { plainData } from './plain-data.js';

/** Members that other fields hold, that say nothing, or that hold the input, a statement or a whole reply. */
const NOT_DATA =
  /^(?:_.*|\$.*|name|message|stack|code|errorCode|cause|status|statusCode|expose|errno|syscall|address|port|path|hostname|body|raw|payload|input|values?|args|params|sql|query|command|options|response|headers|target|instance|client|connection|parent|original|driverError|originalError|error|suppressed|nodes|source|positions|locations)$/;

function unlessEmpty(members: [string, unknown][]): object | undefined {
  const present = members.filter(
    ([, value]) => value != null && !(isObject(value) && Object.keys(value).length === 0),
  );
  return present.length > 0 ? Object.fromEntries(present) : undefined;
}

/** Nest's usual body only repeats the status and the message. */
function exceptionBody(body: unknown): unknown {
  if (!isObject(body)) return undefined;
  const isUsual = Object.keys(body).every(
    (name) => /^(?:statusCode|message|error|errorCode)$/.test(name) && !isObject(read(body, name)),
  );
  return isUsual ? undefined : body;
}

/** The errors of database drivers and ORMs, whose other members quote statements and rows. */
const isFromDatabase = (error: unknown): boolean =>
  ['severity', 'sqlState', 'sql', 'query', 'clientVersion', 'keyPattern'].some(
    (name) => read(error, name) !== undefined,
  );

function databaseObjects(error: unknown): object | undefined {
  const meta = read(error, 'meta');
  return unlessEmpty([
    [
      'constraint',
      read(error, 'constraint') ??
        read(error, 'constraint_name') ??
        read(meta, 'target') ??
        read(error, 'keyPattern'),
    ],
    ['table', read(error, 'table') ?? read(error, 'table_name')],
    ['column', read(error, 'column') ?? read(error, 'column_name')],
  ]);
}

/** What Nest would have printed of an error besides its stack. */
function ownMembers(error: Error): object | undefined {
  if (read(error, 'isAxiosError') || read(error, 'expose') !== undefined) return undefined;
  // Zod's issues are not enumerable.
  const names = new Set([...Object.keys(error), 'issues']);
  const members = [...names]
    .filter((name) => !NOT_DATA.test(name))
    .map((name): [string, unknown] => [name, read(error, name)]);
  return unlessEmpty(
    members.filter(([, value]) => typeof value !== 'function' && ![value].flat().some(isError)),
  );
}

function dataOf(error: unknown, isThrown: boolean): unknown {
  if (isHttpException(error)) return exceptionBody(error.getResponse());
  if (!isError(error)) return isThrown || isObject(error) ? (error ?? undefined) : undefined;
  // `RpcException` and `WsException`.
  const getError = read(error, 'getError');
  if (typeof getError !== 'function') return ownMembers(error);
  const body: unknown = getError.call(error);
  return isObject(body) ? body : undefined;
}

/** What an error, or else the nearest of its causes, has to say beyond its message. */
export function errorData(chain: readonly unknown[]): unknown {
  try {
    const firstFromDatabase = chain.findIndex(isFromDatabase);
    for (const [index, link] of chain.entries()) {
      const isDatabaseError =
        firstFromDatabase !== -1 && index >= firstFromDatabase && (index > 0 || isError(link));
      const data = isDatabaseError ? databaseObjects(link) : dataOf(link, index === 0);
      if (data !== undefined) return plainData(data);
    }
  } catch {
    // The error is still described by its other fields.
  }
  return undefined;
}
