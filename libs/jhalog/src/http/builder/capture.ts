import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { parse } from 'node:querystring';
import type { JhalogEvent } from '../../events/jhalog-event.js';
import type { PlatformResponse } from '../../options/jhalog-options.js';
import type { CaptureSettings } from '../../options/settings.js';
import { sentContentType, takeResponseBody } from '../../platform/server/response-body.js';
import { responseBytes } from '../../platform/server/response-patches.js';
import type { Redactor } from '../../redaction/redactor.js';
import { REDACTED } from '../../redaction/span.js';
import { isObject } from '../../utils/safe-read.js';
import type { RequestDetails } from '../request-details.js';
import type { FinishedRequest } from './finished-request.js';

/** A longer response is not parsed, which would hold up other requests. Its start is kept as text. */
const LONGEST_BODY = 256 * 1024;

const ADDRESS_HEADER = /forwarded(?:-?for)?$|(?:^|-)(?:client)?ip(?:v[46])?$|(?:^|-)addr(?:ess)?$/;
/** What looks like an address in these is the server's, or a version number. */
const NO_CLIENT_ADDRESS = /^(?:user-agent|sec-ch-ua.*|(?:x-forwarded-)?host|origin|referer)$/;

function holdsAddress(name: string, value: string): boolean {
  if (ADDRESS_HEADER.test(name)) return true;
  if (NO_CLIENT_ADDRESS.test(name)) return false;
  return value.split(/[^\da-f.:]+/i).some((word) => isIP(word) || isIP(word.replace(/:\d{1,5}$/, '')));
}

function chosenHeaders(
  headers: IncomingHttpHeaders,
  names: readonly string[],
  allowsAddresses: boolean,
): object {
  const present = names.filter((name) => Object.hasOwn(headers, name));
  return Object.fromEntries(
    present.map((name) => [
      name,
      !allowsAddresses && holdsAddress(name, String(headers[name])) ? REDACTED : headers[name],
    ]),
  );
}

/** Names such as `key` and `sig` are secret only in a URL. */
function parsedQuery(url: string, redactor: Redactor): object {
  const start = url.indexOf('?');
  const parameters = Object.entries(parse(start === -1 ? '' : url.slice(start + 1)));
  return Object.fromEntries(
    parameters.map(([name, value]) => [
      name,
      redactor.hidesParameter(name, String(value)) ? REDACTED : value,
    ]),
  );
}

function unlessEmpty(value: unknown): unknown {
  const isPlain = isObject(value) && !ArrayBuffer.isView(value) && !Array.isArray(value);
  return value === null || value === '' || (isPlain && Object.keys(value).length === 0) ? undefined : value;
}

/** JSON as its value, so that it is redacted by key, and text as it is. */
function readableBody({ response, rawResponse }: RequestDetails, body: string | Uint8Array): unknown {
  const type = String(
    (response as PlatformResponse).getHeader('content-type') ?? sentContentType(rawResponse),
  );
  const isJson = /^application\/(?:[\w.-]+\+)?json/i.test(type);
  if (!isJson && !/^(?:text\/|application\/(?:[\w.-]+\+)?xml)/i.test(type)) return undefined;
  // The application may have compressed the body itself.
  if (typeof body !== 'string' && !isUtf8(body)) return undefined;
  const start = body.slice(0, LONGEST_BODY);
  const text = typeof start === 'string' ? start : new TextDecoder().decode(start);
  try {
    return isJson && body.length <= LONGEST_BODY ? JSON.parse(text) : text;
  } catch {
    return text;
  }
}

export function capturesText(capture: CaptureSettings | undefined): boolean {
  return (
    capture !== undefined &&
    (capture.query || capture.body || capture.responseBody !== false || capture.headers.length > 0)
  );
}

/** Adds the fields that `capture` asks for. They replace the application's fields of those names, except `response_body`. */
export function addCapturedFields(
  fields: JhalogEvent,
  request: FinishedRequest,
  capture: CaptureSettings,
  allowsAddresses: boolean,
  redactor: Redactor,
): void {
  const { details, state } = request;
  const add = (name: string, value: unknown): void => {
    request.delete(name);
    fields[name] = value;
  };
  if (capture.responseSize) {
    const hasBody = details.method !== 'HEAD' && state.sentStatus !== 204 && state.sentStatus !== 304;
    add('response_size', hasBody ? responseBytes(details.rawResponse) : 0);
  }
  if (capture.responseBody) {
    const body = takeResponseBody(details.rawResponse);
    const isWanted = details.method !== 'HEAD' && (capture.responseBody === true || state.status >= 400);
    if (body && isWanted) fields.response_body = readableBody(details, body);
  }
  if (capture.query) add('query', unlessEmpty(parsedQuery(details.url, redactor)));
  if (capture.headers.length > 0)
    add(
      'request_headers',
      unlessEmpty(chosenHeaders(details.rawRequest.headers, capture.headers, allowsAddresses)),
    );
  if (capture.body) add('request_body', unlessEmpty(details.body));
}
