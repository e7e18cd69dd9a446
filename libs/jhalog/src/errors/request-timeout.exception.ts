import { GatewayTimeoutException } from '@nestjs/common';

export const TIMEOUT_BODY = { statusCode: 504, message: 'Gateway Timeout' } as const;

/** The module's own timeout. Filters see a 504; unlike other `HttpException`s, it counts as unhandled. */
export class RequestTimeoutError extends GatewayTimeoutException {
  constructor(seconds: number) {
    super({ ...TIMEOUT_BODY });
    // The explanation is for the log; `message` is what filters may pass to the client.
    const explanation = `the response did not start within ${seconds} s of the request's arrival`;
    this.stack = this.stack?.replace(/^.*/, `${this.name}: ${this.message}: ${explanation}`);
  }
}
