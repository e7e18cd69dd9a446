import type { TracingSettings } from '../options/tracing-settings.js';
import type { BootCheck } from '../platform/boot-check.js';
import { eventStorage } from '../platform/libraries/cls-storage.js';
import { DRIVER_FILES, watchDriverChannel } from './driver-calls.js';
import { watchFetch } from './fetch-calls.js';
import { announcesNewRequests, watchNodeHttp } from './node-http-calls.js';
import { share, type Stop } from './subscriptions.js';

/** Subscribes to what one application needs. The subscribers are shared, and ask each event for its settings. */
export async function watchCalls({ calls, propagate }: TracingSettings, check: BootCheck): Promise<Stop[]> {
  const stops: Stop[] = [];
  const hasHosts = propagate.hosts.length > 0;
  if (calls || hasHosts) stops.push(share('http', () => [...watchFetch(), ...watchNodeHttp()]));
  check.has(
    !hasHosts || announcesNewRequests,
    'The channel http.client.request.created of Node 22.12',
    '`propagate.hosts` works for fetch only. Give log.headers() to axios and other clients of node:http',
  );

  for (const driver of calls?.drivers ?? []) {
    const storage = eventStorage(check);
    if (!storage) break;
    const { CHANNELS } = await DRIVER_FILES[driver]();
    stops.push(
      share(driver, () => CHANNELS.flatMap((channel) => watchDriverChannel(driver, channel, storage))),
    );
  }
  return stops;
}
