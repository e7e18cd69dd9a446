import { read } from '../format/error-text.js';
import { pickClaims } from './jwt.js';

const ID_FIELDS = ['id', 'userId', 'sub', 'user_id', '_id', 'clientId', 'username'];

/** What the trail takes from `request.user`. */
export interface User {
  readonly id: unknown;
  readonly type: unknown;
  readonly jti: unknown;
  /** A user with `sub` and a time is the verified payload itself. */
  readonly claims: Record<string, unknown> | undefined;
}

export function readUser(user: unknown): User | undefined {
  if (!user) return undefined;
  const id =
    typeof user === 'object'
      ? ID_FIELDS.reduce<unknown>((found, name) => found ?? read(user, name), undefined)
      : user;
  const isPayload = read(user, 'sub') != null && (read(user, 'iat') ?? read(user, 'exp')) != null;
  return {
    id: id === true ? undefined : id,
    type: read(user, 'clientType') ?? read(user, 'client_type') ?? read(user, 'type'),
    jti: read(user, 'jti'),
    claims: isPayload ? pickClaims(user) : undefined,
  };
}
