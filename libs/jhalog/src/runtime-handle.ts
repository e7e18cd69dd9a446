import type { ModulesContainer } from '@nestjs/core';
import type { Layer } from './platform/server/express-layers.js';
import type { Runtime } from './runtime.js';

/** Names both the handle's provider, as a global symbol, and the diagnostics channel that announces it. */
export const RUNTIME_HANDLE = 'nestjs-jhalog.runtimeHandle';

/** How the audit reaches an application's runtime, which may come from another loaded copy of this package. */
export interface RuntimeHandle {
  readonly runtime: Runtime;
  readonly modules: ModulesContainer;
  readonly templatesOf: (layer: Layer) => string[];
}
