import { type ArgumentsHost, Catch, type ExceptionFilter, HttpException } from '@nestjs/common';
import { BaseExceptionFilter, type HttpAdapterHost } from '@nestjs/core';
import type { EventWriter } from '../events/event-writer.js';
import { requestEventOf } from '../platform/server/response-watcher.js';
import { read } from '../utils/safe-read.js';
import { chooseReply, type ErrorReply, type JhalogExceptionHandler } from './error-reply.js';

/** The filter of last resort for HTTP: it picks the status for what no filter of the application's takes. */
@Catch()
export class CatchAllFilter implements ExceptionFilter {
  constructor(
    private readonly handlers: readonly JhalogExceptionHandler[],
    private readonly writer: EventWriter,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  catch(error: unknown, host: ArgumentsHost): void {
    const response: unknown = host.getArgByIndex(1);
    // Returning nothing leaves any other kind of call to Nest's default handling.
    if (
      host.getType() !== 'http' ||
      typeof read(read(response, 'raw') ?? response, 'writeHead') !== 'function'
    )
      return;

    const { writer } = this;
    const { reply, isUnhandled } = chooseReply(error, this.handlers, (failure) =>
      writer.warnOnce('One of exceptionHandlers', failure),
    );
    const event = requestEventOf(response);
    event?.recordError(error);
    if (isUnhandled && event) event.onUnhandledError(error);
    else if (isUnhandled) writer.reportUnwritten(writer.describe(error));
    this.send(reply, response, host);
  }

  private send(reply: ErrorReply, response: unknown, host: ArgumentsHost): void {
    const { httpAdapter } = this.adapterHost;
    const isSent: unknown = httpAdapter.isHeadersSent(response);
    // Nest 11 asks Fastify only whether its reply has ended. A second head on one that has begun ends the process.
    if (!isSent && read(read(response, 'raw'), 'headersSent')) return void httpAdapter.end(response);
    if (!isSent && !(reply instanceof HttpException))
      return void httpAdapter.reply(response, reply, reply.statusCode);
    // Given an HttpException, Nest's filter writes its usual body, or ends a response that has begun, and prints nothing.
    const exception = reply instanceof HttpException ? reply : new HttpException(reply, reply.statusCode);
    new BaseExceptionFilter(httpAdapter).catch(exception, host);
  }
}
