import { All, Controller, Req } from '@nestjs/common';
import { LogEventService } from 'nestjs-jhalog';
import { boot } from './app.js';

/** Boots an application whose every route is `handle(log, request)`. */
export function bootHandler(
  platform: string,
  handle: (log: LogEventService, request) => unknown,
  options = {},
  setup = {},
) {
  @Controller()
  class AnyController {
    constructor(private readonly log: LogEventService) {}

    @All(['/', ':name'])
    any(@Req() request) {
      return handle(this.log, request);
    }
  }
  return boot(platform, { controllers: [AnyController], options, ...setup });
}

export const fail = (error: unknown) => () => {
  throw error;
};
