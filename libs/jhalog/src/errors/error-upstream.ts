import type { Upstream } from '../events/jhalog-event.js';
import { isObject, read, readString } from '../utils/safe-read.js';

/** For clients whose errors do not name their call, such as `fetch`. */
const upstreams = new WeakMap<object, Upstream>();

export function rememberUpstream(error: unknown, upstream: Upstream): void {
  if (isObject(error) && !upstreams.has(error)) upstreams.set(error, upstream);
}

/** axios appends a relative URL to its base, where a browser would resolve it. */
function axiosUrl(config: unknown): string {
  const url = readString(config, 'url') ?? '';
  const base = readString(config, 'baseURL');
  return !base || URL.canParse(url) ? url : `${base.replace(/\/$/, '')}/${url.replace(/^\//, '')}`;
}

/** Knows the errors of axios, and those of got and ky. */
function upstreamOfOne(error: unknown): Upstream | undefined {
  if (!isObject(error)) return undefined;
  const isAxios = Boolean(read(error, 'isAxiosError'));
  const options = isAxios
    ? read(error, 'config')
    : [read(error, 'options'), read(error, 'request')].find(
        (part) => read(part, 'url') && read(part, 'method'),
      );
  const address = isAxios ? axiosUrl(options) : String(read(options, 'url'));
  if (!options || !URL.canParse(address)) return upstreams.get(error);

  const { host, pathname } = new URL(address);
  const response = read(error, 'response');
  const status = read(response, 'status') ?? read(response, 'statusCode');
  const method = (readString(options, 'method') ?? 'GET').toUpperCase();
  return { method, host, path: pathname, status: typeof status === 'number' ? status : undefined };
}

/** The outgoing call that an error or one of its causes came from. */
export function errorUpstream(chain: readonly unknown[]): Upstream | undefined {
  try {
    return chain.map(upstreamOfOne).find(Boolean);
  } catch {
    return undefined;
  }
}
