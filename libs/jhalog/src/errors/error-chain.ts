import { isError, isObject, read, readString } from '../utils/safe-read.js';

const MAX_LINKED_ERRORS = 8;

/** Where Sequelize, TypeORM and `SuppressedError` keep the error behind theirs. */
const WRAPPED_ERRORS = ['parent', 'original', 'driverError', 'error', 'suppressed'];

function causesOf(error: unknown): unknown[] {
  if (!isObject(error)) return [];
  const members = read(error, 'errors');
  const isAggregate = readString(error, 'name') === 'AggregateError';
  const aggregated = Array.isArray(members) ? members.slice(0, MAX_LINKED_ERRORS) : [];
  return [
    read(error, 'cause'),
    ...aggregated.filter((member) => isAggregate || isError(member)),
    ...WRAPPED_ERRORS.map((name) => read(error, name)).filter(isError),
    // Prisma keeps the driver's error here.
    read(read(error, 'meta'), 'driverAdapterError'),
  ];
}

/** `error`, then its causes and the members of an `AggregateError`, nearest first. */
export function errorChain(error: unknown): unknown[] {
  const chain = [error];
  for (const link of chain) {
    for (const next of causesOf(link)) {
      if (next != null && chain.length < MAX_LINKED_ERRORS && !chain.includes(next)) chain.push(next);
    }
  }
  return chain;
}

/** The error's own code. The numbers of a `DOMException` are obsolete, and say less than its name. */
export function codeOf(error: unknown): string | undefined {
  const code = read(error, 'code') ?? read(error, 'errorCode');
  if (typeof code === 'string') return code || undefined;
  return typeof code === 'number' && read(error, Symbol.toStringTag) !== 'DOMException'
    ? String(code)
    : undefined;
}
