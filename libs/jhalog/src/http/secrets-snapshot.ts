import type { IncomingHttpHeaders } from 'node:http';
import type { Redactor } from '../redaction/redactor.js';
import { secretsInBody, secretsInHead } from '../redaction/request-secrets.js';
import type { SecretPaths } from '../redaction/secret-paths.js';
import type { RequestDetails } from './request-details.js';

/**
 * The secrets of a request as it is now, though the application may delete a header or a password next. The body is
 * searched at once. The rest is cheap to copy, so its search waits until a line is made.
 */
export class SecretsSnapshot {
  readonly route: string | undefined;
  private readonly headers: IncomingHttpHeaders;
  private readonly inBody: readonly string[] | undefined;
  private all: readonly string[] | undefined = undefined;

  constructor(
    private readonly details: RequestDetails,
    readonly body: unknown,
    private readonly redactor: Redactor,
    private readonly secretPaths: SecretPaths,
    private readonly previousSecrets: readonly string[] | undefined,
  ) {
    this.route = details.route;
    this.headers = { ...details.rawRequest.headers };
    this.inBody = body === undefined ? undefined : secretsInBody(redactor, body);
  }

  get values(): readonly string[] {
    return (this.all ??= this.find());
  }

  private find(): string[] {
    const { details } = this;
    const values = secretsInHead(this.redactor, this.headers, details.url);
    for (const more of [this.inBody, details.pathSecrets(this.secretPaths, this.route), this.previousSecrets])
      if (more) for (const value of more) if (!values.includes(value)) values.push(value);
    return values;
  }
}
