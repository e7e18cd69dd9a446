import type { INestApplication } from '@nestjs/common';
import { modulesOf, type NestApplicationInternals, runtimeHandleOf } from '../platform/audit/application.js';
import { backgroundHandlersOf } from '../platform/audit/background-handlers.js';
import { BackgroundHold } from '../platform/audit/background-hold.js';
import { captureOutput } from '../platform/audit/output.js';
import { hasMethod } from '../utils/safe-read.js';
import { AuditError, NO_MODULE } from './audit-error.js';
import { Auditor } from './auditor.js';
import { readHeaders } from './headers.js';
import type { AuditReport } from './report.js';

/** Options of {@link auditLogging}. */
export interface AuditOptions {
  /** Valid credentials of a test account, and whatever else a request needs to get past your middleware. */
  headers?: Record<string, string>;
}

/** The process has one stdout to watch, so audits take turns. */
let previous: Promise<unknown> = Promise.resolve();

async function audit(app: NestApplicationInternals, options: AuditOptions): Promise<AuditReport> {
  if (!hasMethod(app, 'getHttpAdapter') || !hasMethod(app, 'init'))
    throw new AuditError('auditLogging() takes an HTTP application, such as module.createNestApplication().');
  const stray = Object.keys(options).find((name) => name !== 'headers');
  if (stray) throw new AuditError(`auditLogging() has no option \`${stray}\`. Its only one is \`headers\`.`);
  const given = options.headers ?? {};
  const headers = readHeaders(
    given instanceof Headers ? (given as Iterable<[string, string]>) : Object.entries(given),
  );
  const modules = modulesOf(app);
  if (!runtimeHandleOf(modules)) throw new AuditError(NO_MODULE);

  await app.init();
  const tasks = backgroundHandlersOf(modules);
  const output = { stdout: '', stderr: '' };
  const hold = new BackgroundHold();
  let stopCapturing: (() => void) | undefined;
  try {
    hold.whileRunning(modules);
    const auditor = await Auditor.prepare(app, headers);
    stopCapturing = captureOutput(output, (text) => auditor.hasCaused(text));
    await auditor.probe();
    return auditor.report(output, tasks);
  } finally {
    stopCapturing?.();
    hold.release();
  }
}

/**
 * Audits the logging of an application in an end-to-end test, and initialises it if need be. Middleware, guards,
 * interceptors and filters run; handlers do not, until the promise settles. It rejects if the audit cannot run.
 */
export function auditLogging(app: INestApplication, options: AuditOptions = {}): Promise<AuditReport> {
  const report = previous.then(() => audit(app as unknown as NestApplicationInternals, options));
  previous = report.catch(() => undefined);
  return report;
}
