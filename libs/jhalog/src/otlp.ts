export { otlpBackend } from './backends/otlp.backend.js';
export type { OtlpBackendOptions } from './backends/otlp-settings.js';
