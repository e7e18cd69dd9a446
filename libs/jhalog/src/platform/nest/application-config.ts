import type { ExceptionFilter, NestInterceptor } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import type { BootCheck } from '../boot-check.js';

// Added through the config, the filter and the interceptor come before the application's own whatever the import
// order. As an `APP_FILTER`, ours would outrank the root module's.

export function addGlobalFilter(config: ApplicationConfig, filter: ExceptionFilter, check: BootCheck): void {
  const lost =
    "unexpected errors get Nest's 500, and neither exceptionHandlers nor the built-in statuses apply";
  if (check.has(config.addGlobalFilter, "Nest's ApplicationConfig.addGlobalFilter", lost))
    config.addGlobalFilter(filter);
}

export function addGlobalInterceptor(
  config: ApplicationConfig,
  interceptor: NestInterceptor,
  check: BootCheck,
): void {
  const lost = 'a timeout is answered without the exception filters and has no late_result';
  if (check.has(config.addGlobalInterceptor, "Nest's ApplicationConfig.addGlobalInterceptor", lost))
    config.addGlobalInterceptor(interceptor);
}

export function globalPrefixOf(config: ApplicationConfig, check: BootCheck): string {
  const lost = 'an entry of auth.loginRoutes must include the global prefix';
  return check.has(config.getGlobalPrefix, "Nest's ApplicationConfig.getGlobalPrefix", lost)
    ? config.getGlobalPrefix()
    : '';
}
