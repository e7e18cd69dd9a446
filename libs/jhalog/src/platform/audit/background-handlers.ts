import type { ModulesContainer } from '@nestjs/core';
import { read } from '../../utils/safe-read.js';
import { EVENT_LISTENER_KEY, PROCESSOR_KEY } from '../libraries/task-handlers.js';
import { classOf, instancesOf } from './application.js';

// The metadata keys of @nestjs/schedule, @nestjs/bullmq, @nestjs/bull and @nestjs/event-emitter.
const CRON_KEY = 'SCHEDULE_CRON_OPTIONS';
const INTERVAL_KEY = 'SCHEDULE_INTERVAL_OPTIONS';
const BULL_PROCESS_KEY = 'bull:module_queue_process';
const LISTENER_KEYS = [
  'SCHEDULE_TIMEOUT_OPTIONS',
  EVENT_LISTENER_KEY,
  'bullmq:worker_events_metadata',
  'bullmq:queue_events_metadata',
  'bull:module_on_queue_event',
];

/** A method that a library calls by itself. */
export interface BackgroundHandler {
  /** Such as `ReportsService.nightly`. */
  readonly name: string;
  /** `other` is a one-off timeout or an event listener. */
  readonly kind: 'cron' | 'interval' | 'bullmq' | 'bull' | 'other';
  /** The instance or prototype that has the method. */
  readonly owner: object;
  readonly key: string;
  readonly method: object;
}

function kindOf(type: object, key: string, method: object): BackgroundHandler['kind'] | undefined {
  const has = (metadataKey: string): boolean => Reflect.hasMetadata(metadataKey, method);
  if (has(CRON_KEY)) return 'cron';
  if (has(INTERVAL_KEY)) return 'interval';
  if (has(BULL_PROCESS_KEY)) return 'bull';
  if (key === 'process' && Reflect.hasMetadata(PROCESSOR_KEY, type)) return 'bullmq';
  return LISTENER_KEYS.some(has) ? 'other' : undefined;
}

function handlersOf(instance: object): BackgroundHandler[] {
  const type = classOf(instance);
  if (!type || type === Object) return [];
  const handlers: BackgroundHandler[] = [];
  const seen = new Set(['constructor']);
  for (
    let owner = instance;
    owner && owner !== Object.prototype;
    owner = Object.getPrototypeOf(owner) as object
  ) {
    for (const key of Object.getOwnPropertyNames(owner)) {
      // By its descriptor, so that no getter runs.
      const method = seen.has(key) ? undefined : read(Object.getOwnPropertyDescriptor(owner, key), 'value');
      if (typeof method !== 'function') continue;
      const kind = kindOf(type, key, method);
      // A copy that the constructor has bound lacks the metadata, and leads to the prototype's.
      if (kind || owner !== instance) seen.add(key);
      if (kind) handlers.push({ name: `${type.name}.${key}`, kind, owner, key, method });
    }
  }
  return handlers;
}

export function backgroundHandlersOf(modules: ModulesContainer): BackgroundHandler[] {
  return instancesOf(modules).flatMap(handlersOf);
}
