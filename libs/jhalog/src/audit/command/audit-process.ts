// The script of the process in which the command runs the application.
import { readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { isFrame } from '../../errors/stack.js';
import type { NestApplicationInternals } from '../../platform/audit/application.js';
import type { BackgroundHandler } from '../../platform/audit/background-handlers.js';
import { bootEntryFile } from '../../platform/audit/boot.js';
import { replaceMethod } from '../../platform/audit/replace-method.js';
import type { RuntimeHandle } from '../../runtime-handle.js';
import { realClock, within } from '../../utils/clock.js';
import { AuditError } from '../audit-error.js';
import { Auditor } from '../auditor.js';
import { type AuditProgress, type AuditRequest, type AuditResult, FILES } from './messages.js';

// In milliseconds.
/** An entry file may call `init()` and bring a server of its own. */
const WAIT_FOR_LISTEN = 1000;
/** For the lines after `await app.listen()`, such as `useLogger`. */
const WAIT_AFTER_LISTEN = 50;
const WAIT_FOR_CLOSE = 3000;

const exit = process.exit.bind(process);
const sleep = (milliseconds: number): Promise<void> =>
  new Promise((resolve) => realClock.setTimer(resolve, milliseconds));

/** No backend is started, so none connects or opens a file. The events of the boot may explain a hang. */
function detachBackends({ runtime }: RuntimeHandle): void {
  const { writer, settings } = runtime;
  replaceMethod(writer.delivery, 'start', () => async () => undefined);
  replaceMethod(writer.delivery, 'add', () => (line) => writeSync(1, `${String(line)}\n`));
  replaceMethod(writer.delivery, 'drainBlocking', () => () => undefined);
  Reflect.set(settings, 'onError', undefined);
  if (writer.countForAlerts) writer.countForAlerts = () => undefined;
}

function run({ entryFile, folder, headers }: AuditRequest): void {
  let stage = 'failed to start';
  let first: Auditor | undefined;
  let onListening = (): void => undefined;
  const listening = new Promise<void>((resolve) => (onListening = resolve));
  const write = (result: AuditResult): void =>
    writeFileSync(join(folder, FILES.result), JSON.stringify(result));
  const writeFailure = (error: unknown): void =>
    write({
      failure: error instanceof AuditError ? error.message : `The application ${stage}: ${describe(error)}`,
    });
  const fail = (error: unknown): never => {
    writeFailure(error);
    return exit(1);
  };
  const sendProgress = (done: number, total: number): void =>
    void process.send?.({ auditProgress: { done, total } } satisfies AuditProgress);

  async function audit(
    app: NestApplicationInternals,
    auditor: Auditor,
    tasks: BackgroundHandler[],
  ): Promise<void> {
    await within(WAIT_FOR_LISTEN, listening);
    await sleep(WAIT_AFTER_LISTEN);
    stage = 'crashed during the audit';
    sendProgress(0, 0);
    await auditor.probe(sendProgress);

    const writeReport = (): void => {
      const read = (name: string): string => readFileSync(join(folder, name), 'utf8');
      write({ report: auditor.report({ stdout: read(FILES.stdout), stderr: read(FILES.stderr) }, tasks) });
    };
    // Last of all, since a logger may print what it has buffered only then, and however the shutdown goes.
    process.on('exit', writeReport);
    await within(
      WAIT_FOR_CLOSE,
      app.close().catch(() => undefined),
    );
    exit(0);
  }

  process.on('uncaughtExceptionMonitor', writeFailure);
  try {
    bootEntryFile(entryFile, {
      onRuntime: detachBackends,
      async onInitialised(app, tasks) {
        const auditor = await Auditor.prepare(app, headers);
        if (first) first.hasSiblings = true;
        else audit(app, auditor, tasks).catch(fail);
        first ??= auditor;
      },
      onListening,
      onFailure: fail,
    });
  } catch (error) {
    fail(error);
  }
}

/** The message, and where in the application's own code the error arose. */
function describe(error: unknown): string {
  if (!(error instanceof Error)) return inspect(error);
  const frames = (error.stack ?? '').split('\n').filter(isFrame);
  const own = frames.filter((line) => !/node_modules|node:|<anonymous>|audit-process/.test(line));
  const message =
    error.message || (error instanceof AggregateError ? error.errors.map(String).join('; ') : error.name);
  return [message, ...own.slice(0, 3)].join('\n');
}

process.once('message', (request: AuditRequest) => {
  // The application must not outlive the command, and must end as usual if it has nothing left to do.
  process.on('disconnect', () => exit(1));
  process.channel?.unref();
  run(request);
});
