import type { Provider } from '@nestjs/common';
import { JHALOG_OPTIONS } from '../jhalog.constants.js';
import { hasMethod } from '../utils/safe-read.js';
import type { JhalogAsyncOptions, JhalogOptionsFactory } from './jhalog-options.js';

const ASYNC_OPTION_NAMES = new Set(['imports', 'inject', 'useFactory', 'useClass', 'useExisting']);

function createOptions(factory: JhalogOptionsFactory): unknown {
  if (hasMethod(factory, 'createJhalogOptions')) return factory.createJhalogOptions();
  throw new Error(
    `nestjs-jhalog: ${factory.constructor.name} needs a method createJhalogOptions() that returns the options.`,
  );
}

export function asyncOptionsProviders(options: JhalogAsyncOptions): Provider[] {
  const { useFactory, useClass, useExisting, inject } = options ?? {};
  const stray = Object.keys(options ?? {}).find((name) => !ASYNC_OPTION_NAMES.has(name));
  const factoryClass = useClass ?? useExisting;
  if (stray === undefined && [useFactory, useClass, useExisting].filter(Boolean).length === 1) {
    if (useFactory) return [{ provide: JHALOG_OPTIONS, useFactory, inject }];
    if (factoryClass)
      return [
        ...(useClass ? [useClass] : []),
        { provide: JHALOG_OPTIONS, useFactory: createOptions, inject: [factoryClass] },
      ];
  }
  throw new Error(
    `nestjs-jhalog: forRootAsync() takes exactly one of useFactory, useClass and useExisting${stray ? `, and no \`${stray}\`` : ''}. ` +
      "For example: forRootAsync({ useFactory: () => ({ level: 'warning' }) })",
  );
}
