import type { IncomingHttpHeaders } from 'node:http';
import type { JhalogEvent } from '../event/jhalog-event.js';
import { addTrail, addUser, type TrailTarget } from '../security/trail-fields.js';
import type { Exchange, TrailReader } from '../security/trail.js';
import type { User } from '../security/user.js';
import type { AccessEvent } from './access-event.js';
import { OrdinaryRequest } from './ordinary-request.js';

/** An ordinary request with a credential or a user. Decoding and hashing wait for its line. */
export class AcceptedRequest extends OrdinaryRequest implements Exchange, TrailTarget {
  readonly headers: IncomingHttpHeaders;
  readonly error = undefined;

  constructor(
    event: AccessEvent,
    address: string | undefined,
    readonly user: User | undefined,
    private readonly trailReader: TrailReader,
  ) {
    if (user) addUser(event, user);
    super(event, address);
    this.headers = trailReader.copyCredentials(event.rawRequest.headers);
  }

  /** Only a refusal is looked into any further. */
  member(): undefined {}

  challenge(): undefined {}

  set(name: string, value: unknown): void {
    (this.fields ??= new Map()).set(name, this.journal.text(value));
  }

  protected override observedFields(): JhalogEvent {
    const fields = super.observedFields();
    try {
      const trail = this.trailReader.read(this, undefined);
      if (trail) addTrail(fields, trail, this);
    } catch (error) {
      this.journal.warnOnce('Reading the security trail', error);
    }
    return fields;
  }
}
