import type { ServerResponse } from 'node:http';
import { TIMEOUT_BODY } from '../../errors/request-timeout.error.js';
import { hasMethod } from '../../utils/safe-read.js';
import type { RequestDetails } from '../request-details.js';

/** They describe the answer that never came. */
const STALE_HEADER =
  /^(?:content-(?:type|length|encoding|range|disposition|language)|transfer-encoding|etag|last-modified|expires|cache-control)$/;

export function dropStaleHeaders({ rawResponse, response }: RequestDetails): void {
  const owner = (hasMethod(response, 'getHeaders') ? response : rawResponse) as ServerResponse;
  for (const name of Object.keys(owner.getHeaders())) {
    if (!STALE_HEADER.test(name)) continue;
    owner.removeHeader(name);
    rawResponse.removeHeader(name);
  }
}

/** Answers 504 without the filters: no interceptor is running to hand it to them, or a filter took it and did not answer. */
export function sendTimeoutReply({ rawResponse, response }: RequestDetails): void {
  // Fastify keeps the headers set so far, CORS among them, on its reply.
  if (response !== rawResponse) {
    for (const [name, value] of Object.entries((response as ServerResponse).getHeaders())) {
      if (value !== undefined) rawResponse.setHeader(name, value);
    }
  }
  const body = JSON.stringify(TIMEOUT_BODY);
  rawResponse.setHeader('content-type', 'application/json; charset=utf-8');
  rawResponse.setHeader('content-length', body.length);
  rawResponse.writeHead(TIMEOUT_BODY.statusCode);
  rawResponse.end(body);
}
