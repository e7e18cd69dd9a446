import { GatewayTimeoutException } from '@nestjs/common';

export const TIMEOUT_BODY = { statusCode: 504, message: 'Gateway Timeout' } as const;

/** The module's own timeout. Filters see a 504; unlike other `HttpException`s, it counts as unhandled. */
export class RequestTimeoutError extends GatewayTimeoutException {
  constructor(seconds: number) {
    super({ ...TIMEOUT_BODY });
    // It has no frames, which would only show the module's timer. `message` stays short, as filters pass it to clients.
    this.stack = `${this.name}: ${this.message}: the response did not start within ${seconds} s of the request's arrival`;
  }
}
