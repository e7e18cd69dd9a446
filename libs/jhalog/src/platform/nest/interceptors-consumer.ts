import type { ExecutionContext } from '@nestjs/common';
import { read } from '../../utils/safe-read.js';
import { prototypeWith } from '../wrap-method.js';
import type { HandlerRef } from './metadata.js';

/** The method of Nest's `InterceptorsConsumer` that runs a handler within its interceptors, on every transport. */
export const INTERCEPT = 'intercept';

/** Runs the pipes and the handler. */
export type Call = () => Promise<unknown>;

export type Intercept = (
  this: { createContext?(args: unknown[], instance: object, method: object): ExecutionContext },
  interceptors: object[],
  args: unknown[],
  instance: object,
  method: HandlerRef['method'],
  call: Call,
  type?: string,
) => Promise<unknown>;

/** The member in which an `ExternalContextCreator` or a `RouterExecutionContext` keeps its consumer. */
export const CONSUMER = 'interceptorsConsumer';

export const consumerOf = (creator: unknown): object | undefined =>
  read(creator, CONSUMER) as object | undefined;

/** Nest does not export the class. */
export const consumerPrototypeOf = (creator: unknown): object | undefined =>
  prototypeWith(consumerOf(creator), INTERCEPT);
