import { read, readString } from '../../utils/safe-read.js';

// Errors that only their wording identifies. It shows only once one is thrown, so it cannot be checked at boot.
// Tests with the real libraries hold it.

const messageOf = (error: unknown): string => readString(error, 'message') ?? '';

const BROKEN_STREAM_MESSAGE = /^(?:(?:request )?(?:aborted|closed)|premature close)$/i;
const BROKEN_STREAM_CODE =
  /^ERR_(?:STREAM_(?:UNABLE_TO_PIPE|PREMATURE_CLOSE|DESTROYED)|HTTP2_INVALID_STREAM)$/;

/** How Node and the body parsers report that a request's connection is gone. */
export const isBrokenStream = (error: unknown): boolean =>
  BROKEN_STREAM_MESSAGE.test(messageOf(error)) || BROKEN_STREAM_CODE.test(readString(error, 'code') ?? '');

const INVALID_RESULT =
  /^(?:\w+|Enum "\w+") cannot represent |^Expected (?:Iterable|value of type)|^Abstract type |^Runtime Object type /;

/** Whether a `GraphQLError` reports a resolver's result that does not fit the schema. */
export const isInvalidGraphqlResult = (error: unknown): boolean =>
  INVALID_RESULT.test(messageOf(error)) && read(error, 'nodes') === undefined;

/** GraphQL wraps a thrown value that is no error. */
export const unwrapThrownValue = (error: unknown): unknown =>
  readString(error, 'name') === 'NonErrorThrown' ? read(error, 'thrownValue') : error;

/** Of the errors of the AWS SDK. */
export const isBadRegion = (error: unknown): boolean =>
  /^Region (?:is missing|not accepted)/.test(messageOf(error));

/** Of the errors of jsonwebtoken. */
export const isBadSignature = (error: unknown): boolean => messageOf(error) === 'invalid signature';

/** What passport-jwt leaves in `request.authInfo` when it finds no token. */
export const isMissingJwt = (info: unknown): boolean => messageOf(info) === 'No auth token';

/** The ways in which class-validator's messages name their field. A nested one has its parents' path in front. */
export const CLASS_VALIDATOR_MESSAGE =
  /^((?:[\w$-]{1,64}\.){0,16})(?:each value in |nested property |property |(?:minimal|maximal) allowed date for |All )?([\w$-]{1,64})(?:'s)? (?:must|should|has to|is|contains) /;

/** `StandardSchemaValidationPipe` writes `address.zip: Invalid input`. */
export const PATH_BEFORE_MESSAGE = /^([^:]{1,200}): /;
