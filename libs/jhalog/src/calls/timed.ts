import { hasMethod } from '../utils/safe-read.js';
import type { Call } from './call-log.js';

/** Ends `call` when `work` does, and returns or throws the same. A thenable is started, and becomes a promise. */
export function timed<Result>(call: Call | undefined, work: () => Result): Result {
  const fail = (error: unknown): never => {
    call?.end(true);
    throw error;
  };
  const succeed = <Value>(value: Value): Value => {
    call?.end();
    return value;
  };

  let result: Result;
  try {
    result = work();
  } catch (error) {
    return fail(error);
  }
  // The derived promise is returned, so that a rejection which the caller ignores is still an unhandled one.
  return hasMethod(result, 'then')
    ? (Promise.resolve(result).then(succeed, fail) as Result)
    : succeed(result);
}
