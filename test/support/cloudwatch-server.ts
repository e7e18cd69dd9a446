import { json } from 'node:stream/consumers';
import { serve } from './client.js';

const DAY = 24 * 3600 * 1000;

function breaksRules(events): boolean {
  const bytes = events.reduce((sum, { message }) => sum + Buffer.byteLength(message) + 26, 0);
  const isSorted = events.every(
    (event, index) => index === 0 || events[index - 1].timestamp <= event.timestamp,
  );
  return (
    events.length === 0 ||
    events.length > 10_000 ||
    bytes > 1_048_576 ||
    !isSorted ||
    events.at(-1).timestamp - events[0].timestamp > DAY
  );
}

/** CloudWatch Logs on loopback, with the service's rules for batches. Its one log group is `orders`. */
export async function cloudWatchServer() {
  const state = {
    streams: new Map<string, string[]>(),
    failures: [] as [status: number, type: string][],
    calls: [] as string[],
  };

  function answer(action: string, { logGroupName, logStreamName, logEvents }): [number, string | object] {
    if (state.failures.length > 0) return state.failures.shift()!;
    if (logGroupName !== 'orders') return [400, 'ResourceNotFoundException'];
    const stream = state.streams.get(logStreamName);
    if (action === 'CreateLogStream') {
      if (/[:*]/.test(logStreamName)) return [400, 'InvalidParameterException'];
      if (stream) return [400, 'ResourceAlreadyExistsException'];
      state.streams.set(logStreamName, []);
      return [200, {}];
    }
    if (!stream) return [400, 'ResourceNotFoundException'];
    if (breaksRules(logEvents)) return [400, 'InvalidParameterException'];
    const firstKept = logEvents.filter(({ timestamp }) => timestamp < Date.now() - 14 * DAY).length;
    const firstTooNew = logEvents.filter(({ timestamp }) => timestamp <= Date.now() + DAY / 12).length;
    stream.push(...logEvents.slice(firstKept, firstTooNew).map(({ message }) => message));
    const rejected = {
      ...(firstKept > 0 && { tooOldLogEventEndIndex: firstKept }),
      ...(firstTooNew < logEvents.length && { tooNewLogEventStartIndex: firstTooNew }),
    };
    return [200, Object.keys(rejected).length > 0 ? { rejectedLogEventsInfo: rejected } : {}];
  }

  const { url } = await serve(async (request, response) => {
    const action = request.headers['x-amz-target'].split('.')[1];
    state.calls.push(action);
    const [status, body] = answer(action, (await json(request)) as any);
    response.writeHead(status, { 'content-type': 'application/x-amz-json-1.1' });
    response.end(JSON.stringify(typeof body === 'string' ? { __type: body, message: body } : body));
  });
  return { ...state, url };
}
