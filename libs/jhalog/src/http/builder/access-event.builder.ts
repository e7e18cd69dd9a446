import { addCalls } from '../../calls/call-fields.js';
import { addTrace, copyTrail } from '../../events/common-fields.js';
import type { EventData } from '../../events/event-data.js';
import type { EventWriter } from '../../events/event-writer.js';
import type { JhalogEvent } from '../../events/jhalog-event.js';
import { higherLevel } from '../../events/level.js';
import type { PlatformRequest, PlatformResponse } from '../../options/jhalog-options.js';
import type { CaptureSettings, Settings } from '../../options/settings.js';
import type { HandlerRef } from '../../platform/nest/metadata.js';
import { SecretPaths } from '../../redaction/secret-paths.js';
import { plainAddress } from '../../security/client-address.js';
import type { ClientKeys } from '../../security/client-keys.js';
import type { TrailReader } from '../../security/trail.js';
import { now } from '../../utils/clock.js';
import { eventLoopIdleTime, toSeconds } from '../../utils/time.js';
import type { RequestDetails } from '../request-details.js';
import { addHandlerStageAndAbort, addErrors } from './failure-fields.js';
import { type AccessDraft, addUser, snapshotDraft, withoutDeleted } from './access-draft.js';
import { applyAccessLevel } from './access-level.js';
import { addCapturedFields, capturesText } from './capture.js';
import { accessLevelOf, type FinishedRequest, type Overrides } from './finished-request.js';
import { maskInput } from './mask-input.js';
import { RequestAuthContext } from './request-auth-context.js';
import { survivesSampling } from './sampling.js';

/** Turns every finished request of one application into its access event, and decides whether that is written. */
export class AccessEventBuilder {
  readonly secretPaths: SecretPaths;
  /** Asks the platform, which knows its own proxy setting. */
  addressOf: (details: RequestDetails) => string | undefined = () => undefined;
  isShuttingDown = false;
  private openRequests = 0;

  constructor(
    readonly settings: Settings,
    readonly writer: EventWriter,
    readonly trailReader: TrailReader,
    private readonly clientKeys: ClientKeys,
  ) {
    this.secretPaths = new SecretPaths(writer.redactor);
  }

  onRequestOpened(): void {
    this.openRequests++;
  }

  onRequestClosed(): void {
    this.openRequests--;
  }

  /** Starts the access event with the fields that the module has observed. */
  draft(request: FinishedRequest, data: EventData, handler: HandlerRef | undefined): AccessDraft {
    const { settings } = this;
    const { details, state } = request;
    const milliseconds = now() - request.startedAt;
    const fields: JhalogEvent = {
      type: 'access',
      level: accessLevelOf(request, data.errors),
      date: this.writer.dates.of(request.time),
      server_id: settings.serverId,
      id: request.id,
      method: details.method,
      path: details.path,
      route: details.route,
      status_code: state.status,
      execution_time: toSeconds(milliseconds),
      client_user_agent: details.userAgent,
    };
    addTrace(fields, request.trace);
    if (details.graphql) {
      fields['graphql_operation'] = details.graphql.name;
      fields['graphql_operation_type'] = details.graphql.type;
    }
    if (data.errors) addErrors(fields, request, data, this.writer);
    if (request.calls) addCalls(fields, request, request.calls, this.writer.redactor);
    if (data.errors || state.abortedBy) addHandlerStageAndAbort(fields, state, handler);
    if (state.timeoutError || milliseconds >= settings.keepSlowerThan * 1000) {
      fields.busy_time = toSeconds(
        Math.max(0, milliseconds - (eventLoopIdleTime() - request.idleTimeAtStart)),
      );
      fields.open_requests = this.openRequests + 1;
    }

    const address = settings.ipAddressesAllowed || settings.alerts ? this.clientAddress(details) : undefined;
    // Set here for `beforeEmit` to read. `complete` replaces it if the application has set another.
    if (settings.ipAddressesAllowed) fields.client_ip = address;
    const authContext = new RequestAuthContext(request, data.errors, this.trailReader);
    const draft: AccessDraft = {
      request,
      data,
      fields,
      authContext,
      address,
      trail: undefined,
      progress: 'observed',
    };
    if (settings.capture) this.addCaptured(draft, settings.capture);
    return draft;
  }

  /** Adds `auth`, the security events and the client's id, unless that has been done. */
  addTrail(draft: AccessDraft): void {
    if (draft.progress !== 'observed') return;
    draft.progress = 'hasTrail';
    this.readTrail(draft);
    if (draft.trail?.user) addUser(draft.data, draft.trail.user, this.writer.text);
  }

  runBeforeEmit(draft: AccessDraft): void {
    this.addTrail(draft);
    const { request, data, fields } = draft;
    const { details } = request;
    const detailBefore = data.fields?.get('error_detail');
    const entriesBefore = data.reportedAuth?.entries.length;
    this.writer.runCatching('beforeEmit', () =>
      this.settings.beforeEmit!(
        request,
        details.request as PlatformRequest,
        details.response as PlatformResponse,
      ),
    );
    if (data.errors && data.fields?.get('error_detail') !== detailBefore)
      addErrors(fields, request, data, this.writer);
    if (data.reportedAuth?.entries.length !== entriesBefore) this.readTrail(draft);
  }

  /** Writes the event, with the next batch if it can wait. All that needs the request as it is now happens here. */
  write(draft: AccessDraft, overrides: Overrides | undefined, isCancelled: boolean): void {
    const { settings, writer } = this;
    const { request, data, fields } = draft;
    const isCritical = fields.level === 'critical';
    const needsMasking =
      data.errors || (!isCancelled && (data.reportedAuth || capturesText(settings.capture) || data.fields));
    const secrets = needsMasking ? request.snapshotSecrets() : undefined;
    if (settings.accessLevel && !isCancelled) {
      this.complete(draft, overrides);
      applyAccessLevel(draft, settings.accessLevel, writer);
    }

    const emit = (): void => {
      this.complete(draft, overrides);
      if (!isCancelled && survivesSampling(fields, settings)) {
        const deleted = overrides?.deleted;
        const written = deleted ? withoutDeleted(draft, deleted, settings.defaultFields) : fields;
        writer.write(written, data.fields, request.time, secrets?.values);
      } else if (isCritical && fields.error_detail) {
        writer.reportUnwritten(fields.error_detail, secrets?.values);
      }
      writer.countForAlerts?.(fields, data.fields, {
        address: draft.address,
        loginName: draft.trail?.loginName,
      });
    };
    if (this.prepareToDefer(draft)) writer.defer(emit);
    else emit();
  }

  /** An error, a status from 400 up or a security event never waits. Others do if what they need of the application can be copied. */
  private prepareToDefer(draft: AccessDraft): boolean {
    const { authContext, data } = draft;
    if (data.errors || this.trailReader.mayHaveEntries(authContext, data.reportedAuth)) return false;
    if (draft.progress === 'observed' && !authContext.takeSnapshot()) this.addTrail(draft);
    return snapshotDraft(draft);
  }

  /** Adds the trail and applies what the application has changed, unless that has been done. */
  private complete(draft: AccessDraft, overrides: Overrides | undefined): void {
    if (draft.progress === 'complete') return;
    const { request, data, fields } = draft;
    this.addTrail(draft);
    draft.progress = 'complete';
    if (overrides?.address !== undefined) draft.address = plainAddress(overrides.address);
    fields.level = higherLevel(fields.level, data.level);
    if (data.createdIds) fields.created = data.createdIds;
    if (this.settings.ipAddressesAllowed) fields.client_ip = draft.address;
    else if (fields.security)
      this.addClientFingerprint(fields, draft.address ?? this.clientAddress(request.details));
    maskInput(draft, overrides?.path, this.secretPaths, this.writer);
  }

  private readTrail(draft: AccessDraft): void {
    const { authContext, data, fields } = draft;
    try {
      draft.trail = this.trailReader.read(authContext, data.reportedAuth);
      if (draft.trail) copyTrail(fields, draft.trail);
    } catch (error) {
      this.writer.warnOnce('Reading the security trail', error);
    }
  }

  private addCaptured({ request, fields }: AccessDraft, capture: CaptureSettings): void {
    try {
      addCapturedFields(fields, request, capture, this.settings.ipAddressesAllowed, this.writer.redactor);
    } catch (error) {
      this.writer.warnOnce('capture', error);
    }
  }

  private clientAddress(details: RequestDetails): string | undefined {
    let address: string | undefined;
    try {
      address = this.addressOf(details);
    } catch {
      // A closed HTTP/2 session no longer has a socket to ask.
    }
    address ??= details.socketAddress;
    return address && plainAddress(address);
  }

  private addClientFingerprint(fields: JhalogEvent, address: string | undefined): void {
    if (address) fields.client_fingerprint = this.clientKeys.clientFingerprint(address);
  }
}
