/** The token of the module's options. Override it in a testing module to give your `AppModule` another backend. */
export const JHALOG_OPTIONS: symbol = Symbol.for('nestjs-jhalog.options');

/** In seconds. */
export const DEFAULT_REQUEST_TIMEOUT = 50;
/** In bytes. */
export const DEFAULT_MAX_EVENT_SIZE = 16_000;

// Metadata keys of the decorators.
export const SKIP_ACCESS_LOG = 'nestjs-jhalog:skipAccessLog';
export const REQUEST_TIMEOUT = 'nestjs-jhalog:requestTimeout';

// The state that all applications in a process share, as properties of the global object.
export const CONTEXT_SLOT = Symbol.for('nestjs-jhalog.context');
export const PROCESS_HOOKS_SLOT = Symbol.for('nestjs-jhalog.processHooks');

/** gRPC fails a call whose metadata has any other name. */
export const METADATA_NAME = /^[\w.-]+(?<!-bin)$/;

/** Marks the module's wrapper of Nest's 404 handler, which Nest 12 can add as a route. */
export const IS_NOT_FOUND_HANDLER = Symbol.for('nestjs-jhalog.notFoundHandler');
