import { MetadataScanner } from '@nestjs/core';
import type { TaskSource } from '../../options/tracing-settings.js';
import type { BootCheck } from '../boot-check.js';
import { checkPackageDecorator } from '../nest/metadata-check.js';

// The metadata keys of @nestjs/schedule, @nestjs/event-emitter and @nestjs/bullmq.
const SCHEDULE_KEY = 'SCHEDULER_TYPE';
export const EVENT_LISTENER_KEY = 'EVENT_LISTENER_METADATA';
export const PROCESSOR_KEY = 'bullmq:processor_metadata';

const DECORATORS = {
  schedule: { packageName: '@nestjs/schedule', name: 'Cron' },
  events: { packageName: '@nestjs/event-emitter', name: 'OnEvent' },
  bullmq: { packageName: '@nestjs/bullmq', name: 'Processor', isForClass: true },
};

export function isJobProcessor(instance: unknown, key: PropertyKey): boolean {
  const type: unknown = key === 'process' && (instance as object | undefined)?.constructor;
  return typeof type === 'function' && Reflect.hasMetadata(PROCESSOR_KEY, type);
}

function isHandler(instance: object, key: string, source: TaskSource): boolean {
  const method: unknown = Reflect.get(instance, key);
  if (typeof method !== 'function') return false;
  if (source === 'bullmq') return isJobProcessor(instance, key);
  return source === 'schedule' ? isScheduled(method) : Reflect.hasMetadata(EVENT_LISTENER_KEY, method);
}

/** The methods of a provider that one of `sources` will call. */
export function taskHandlersOf(instance: object, sources: readonly TaskSource[]): string[] {
  try {
    const keys = new Set(
      new MetadataScanner().getAllMethodNames(Object.getPrototypeOf(instance) as object | null),
    );
    // It may be an arrow function, which is not on the prototype.
    if (isJobProcessor(instance, 'process')) keys.add('process');
    return [...keys].filter((key) => sources.some((source) => isHandler(instance, key, source)));
  } catch {
    // A provider can be a Proxy that refuses to be looked at outside a request.
    return [];
  }
}

export function isScheduled(method: object): boolean {
  return Reflect.hasMetadata(SCHEDULE_KEY, method);
}

export function checkTaskSource(source: TaskSource, check: BootCheck): Promise<void> {
  return checkPackageDecorator(
    {
      ...DECORATORS[source],
      isRecognised: ({ instance }) => taskHandlersOf(instance, [source]).length > 0,
      lost: `\`tasks\` finds no handlers for '${source}'. Put @LogTask() on them`,
    },
    check,
  );
}
