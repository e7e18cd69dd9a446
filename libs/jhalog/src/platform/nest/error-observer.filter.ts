import { type ArgumentsHost, Catch, type ExceptionFilter } from '@nestjs/common';
import { currentEvent } from '../../events/pending-event.js';
import { recordResolverError, requestEventOfHost, runResolverFilter } from '../../http/graphql.js';
import { MessageEvent } from '../../messages/message-event.js';
import { checkConnection } from '../server/response-watcher.js';

/** Shows the request's event the error that a filter gets, and runs the filter within that event. */
export function observeFilter(error: unknown, host: ArgumentsHost, runFilter: () => unknown): unknown {
  const event = requestEventOfHost(host);
  if (!event) return runFilter();
  return event.runNextStep(() => {
    checkConnection(event);
    event.onFilter(error);
    return host.getType<string>() === 'graphql' ? runResolverFilter(event, error, runFilter) : runFilter();
  });
}

/** The last filter of a resolver. It returns nothing, which leaves the error to Nest's default handling. */
@Catch()
export class LeaveToNestFilter implements ExceptionFilter {
  catch(error: unknown, host: ArgumentsHost): void {
    const event = host.getType<string>() === 'graphql' ? requestEventOfHost(host) : undefined;
    if (event) recordResolverError(event, error);
  }
}

/** Nest picks a filter with `error instanceof Class`. This class matches no error, and notes each that is tried. */
class NoError {
  static [Symbol.hasInstance](error: unknown): boolean {
    const event = currentEvent();
    if (event instanceof MessageEvent) event.onFailure(error);
    return false;
  }
}

/**
 * Shows a message's event its errors. A filter that matched would replace the transport's default handling, so this
 * one is asked first and never matches.
 */
@Catch(NoError)
export class ErrorObserverFilter implements ExceptionFilter {
  catch(error: unknown): never {
    throw error;
  }
}
