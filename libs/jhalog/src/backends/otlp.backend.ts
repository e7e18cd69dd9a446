import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { LogBackend, LogRecord, WriteResult } from '../delivery/log-backend.js';
import { read, readString } from '../format/error-text.js';
import { timerDelay } from '../format/time.js';
import { encodeLogs } from './otlp-encoding.js';
import { type OtlpBackendOptions, type OtlpSettings, resolveOtlpSettings } from './otlp-settings.js';

const RETRYABLE = new Set([429, 502, 503, 504]);
const MAX_REPLY_LENGTH = 64 * 1024;

/** `Retry-After` is a number of seconds or a date. */
function secondsToWait(header: string | null): number | undefined {
  if (!header) return undefined;
  const seconds = /^\d+$/.test(header) ? Number(header) : (Date.parse(header) - Date.now()) / 1000;
  return seconds > 0 ? seconds : undefined;
}

/** The status has already told the outcome, so a reply that is cut, endless or not JSON is no failure. */
async function readReply(response: Response): Promise<unknown> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  try {
    for await (const chunk of response.body ?? []) {
      chunks.push(chunk);
      if ((length += chunk.length) > MAX_REPLY_LENGTH) return undefined;
    }
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    return undefined;
  }
}

class OtlpBackend implements LogBackend {
  readonly name = 'otlp';
  /** Encoding makes a line about three times larger, and collectors commonly take 4 MiB. */
  readonly maxBatch = { count: 2000, bytes: 512 * 1024 };
  private resource: Readonly<Record<string, string>> = {};

  constructor(private readonly settings: OtlpSettings) {}

  start({ serverId, serverVersion }: { serverId: string; serverVersion?: string }): void {
    this.resource = {
      'service.name': 'unknown_service:node',
      'service.instance.id': serverId,
      ...(serverVersion && { 'service.version': serverVersion }),
      ...this.settings.resource,
    };
  }

  async write(records: readonly LogRecord[], context: { signal: AbortSignal }): Promise<WriteResult> {
    const { url, headers, timeout } = this.settings;
    const json = encodeLogs(records, this.resource);
    const body = this.settings.gzip ? await promisify(gzip)(json) : json;
    const signal = timeout
      ? AbortSignal.any([context.signal, AbortSignal.timeout(timerDelay(timeout))])
      : context.signal;
    // Following a redirect could turn the POST into a GET that succeeds, or take the headers to another host.
    const response = await fetch(url, { method: 'POST', headers, body, signal, redirect: 'manual' });
    const reply = await readReply(response);

    if (response.ok) {
      const partial = read(reply, 'partialSuccess');
      return {
        dropped: Number(read(partial, 'rejectedLogRecords') ?? 0),
        error: readString(partial, 'errorMessage'),
      };
    }
    const error = `the collector answered ${response.status} ${readString(reply, 'message') ?? response.statusText}`;
    return RETRYABLE.has(response.status)
      ? { retry: records, retryAfter: secondsToWait(response.headers.get('retry-after')), error }
      : { dropped: records.length, error };
  }
}

/** Sends events to an OpenTelemetry collector as OTLP/HTTP JSON. It needs no OpenTelemetry package. */
export function otlpBackend(options: OtlpBackendOptions = {}): LogBackend {
  return new OtlpBackend(resolveOtlpSettings(options));
}
