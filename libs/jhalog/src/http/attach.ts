import { Logger } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import type { Door } from './door.js';
import { attachToExpress } from './express-door.js';
import { attachToFastify } from './fastify-door.js';

/** Puts the door in front of the platform as soon as there is one; a testing module gets it late. */
export function attachToPlatform(adapterHost: HttpAdapterHost, door: Door): void {
  adapterHost.init$.subscribe(() => {
    const adapter = adapterHost.httpAdapter;
    // An application context or a microservice has none.
    const type = adapter?.getType();
    if (type === 'express') attachToExpress(adapter, door);
    else if (type === 'fastify') attachToFastify(adapter, door);
    else if (adapter) new Logger('Jhalog').warn(`No access events are written on the "${type}" platform.`);
  });
}
