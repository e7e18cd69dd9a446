import type { BootCheck } from './boot-check.js';
import { checkOpenTelemetry } from './libraries/open-telemetry.js';
import { checkSignalExit } from './libraries/signal-exit.js';
import { loadBootFailureContext } from './nest/boot.js';
import { checkNestErrors } from './nest/errors.js';
import { checkRouteMetadata } from './nest/metadata-check.js';
import { checkNodeHttp } from './server/node-http.js';
import { checkStandardStreams } from './standard-streams.js';

/** Checks the internals that the module will read later. Those that the boot wraps or reads are checked where it does so. */
export async function checkInternals(
  check: BootCheck,
  uses: { bootLogs: boolean; processHooks: boolean },
): Promise<void> {
  checkRouteMetadata(check);
  checkNodeHttp(check);
  checkStandardStreams(check);
  checkOpenTelemetry(check);
  if (uses.processHooks) checkSignalExit(check);
  await Promise.all([checkNestErrors(check), uses.bootLogs && loadBootFailureContext(check)]);
}
