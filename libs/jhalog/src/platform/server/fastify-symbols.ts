// Fastify keeps its state under symbols that it does not export, so they are found by their descriptions.

/** On an instance: its class of requests. */
export const REQUEST_CLASS = 'fastify.Request';
/** On an instance: the servers for the further addresses of "localhost". */
export const FURTHER_SERVERS = 'fastify.serverBindings';
/** On a request: its route's handler and options. */
export const ROUTE_CONTEXT = 'fastify.context';

export const symbolOf = (owner: object, description: string): symbol | undefined =>
  Object.getOwnPropertySymbols(owner).find((symbol) => symbol.description === description);
