export { cloudWatchBackend, type CloudWatchBackendOptions } from './backends/cloudwatch.backend.js';
