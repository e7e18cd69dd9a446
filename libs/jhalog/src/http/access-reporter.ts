import { errorFields, mainError } from '../errors/error-fields.js';
import { isUnexpected, ownStatus } from '../errors/error-status.js';
import type { JhalogEvent } from '../event/jhalog-event.js';
import type { Journal } from '../event/journal.js';
import { readString } from '../format/error-text.js';
import { higherLevel, type JhalogLevel, levelOfStatus } from '../format/level.js';
import { toSeconds } from '../format/time.js';
import type { PlatformRequest, PlatformResponse } from '../options/jhalog-options.js';
import type { Settings } from '../options/settings.js';
import { plainAddress } from '../security/client-address.js';
import type { Fingerprint } from '../security/fingerprint.js';
import { addTrail } from '../security/trail-fields.js';
import { testifiedTrail, type Trail, TrailReader } from '../security/trail.js';
import { AcceptedRequest } from './accepted-request.js';
import type { AccessEvent } from './access-event.js';
import { AnsweredExchange, userOf } from './answered-exchange.js';
import { capturedFields } from './capture.js';
import { isOrdinary, OrdinaryRequest } from './ordinary-request.js';

const SWITCHING_PROTOCOLS = 101;
const CLIENT_CLOSED_REQUEST = 499;

/** What only the platform can tell. */
export interface Platform {
  routeOf(event: AccessEvent): string | undefined;
  /** By the platform's own proxy setting. */
  addressOf(event: AccessEvent): string | undefined;
}

function statusOf(event: AccessEvent): number {
  if (event.sentStatus !== undefined) return event.sentStatus;
  if (event.hasSwitchedProtocols) return SWITCHING_PROTOCOLS;
  return event.aborted ? CLIENT_CLOSED_REQUEST : event.rawResponse.statusCode;
}

function levelOf(event: AccessEvent, status: number): JhalogLevel {
  const level = event.aborted ? higherLevel(levelOfStatus(status), 'warning') : levelOfStatus(status);
  const errors = event.errors?.filter((error) => !event.isEchoOfAbort(error));
  if (!errors?.length) return level;

  const wasAnswered = !event.unhandled && !event.failedMidResponse && (event.answeredStatus ?? 500) < 500;
  if (!wasAnswered && errors.some(isUnexpected)) return 'critical';
  // Where the status could not show the error, the level does.
  const isHidden = event.graphql !== undefined || event.failedMidResponse || event.aborted;
  return isHidden
    ? errors.reduce<JhalogLevel>(
        (sum, error) => higherLevel(sum, levelOfStatus(ownStatus(error) ?? 400)),
        level,
      )
    : level;
}

/** Turns a finished request into its access event, and decides whether that is written. */
export class AccessReporter {
  platform: Platform | undefined;
  private readonly trailReader: TrailReader | undefined;
  /** Some option wants to see each event as its request ends. */
  private readonly needsEveryEvent: boolean;

  constructor(
    private readonly settings: Settings,
    private readonly journal: Journal,
    fingerprint: Fingerprint,
  ) {
    this.trailReader = settings.auth && new TrailReader(settings.auth.apiKeyHeaders, fingerprint);
    this.needsEveryEvent =
      Boolean(settings.beforeEmit ?? settings.capture ?? settings.alerts) || settings.sampleRate < 1;
  }

  report(event: AccessEvent): void {
    if (this.needsEveryEvent || !isOrdinary(event)) return this.reportInFull(event);
    const { settings, trailReader } = this;
    const user = trailReader && userOf(event);
    if (user?.holdsObjects) return this.reportInFull(event);
    const address = settings.ipAddressesAllowed ? this.clientIp(event, this.addressOf(event)) : undefined;
    this.journal.writeDraft(
      trailReader && (user || trailReader.seesCredentials(event.rawRequest.headers))
        ? new AcceptedRequest(event, address, user, trailReader)
        : new OrdinaryRequest(event, address),
    );
  }

  private reportInFull(event: AccessEvent): void {
    const { settings, journal } = this;
    const address = settings.ipAddressesAllowed || settings.alerts ? this.addressOf(event) : undefined;
    const fields = this.observedFields(event);
    if (event.errors) this.addErrors(fields, event);
    if (settings.ipAddressesAllowed) fields.client_ip = address;
    let trail = this.addTrail(fields, event);
    if (settings.beforeEmit && !event.cancelled) {
      this.runBeforeEmit(event, fields);
      trail = this.addTrail(fields, event);
    }

    const isUnhandled = fields.level === 'critical';
    fields.level = higherLevel(fields.level, event.level);
    fields.path = event.path;
    fields.created = event.createdIds;
    if (settings.ipAddressesAllowed) fields.client_ip = this.clientIp(event, address);
    if (settings.capture) this.addCaptured(fields, event);

    if (!event.cancelled && this.survivesSampling(fields)) this.write(fields, event);
    else if (isUnhandled && fields.error_detail) journal.reportUnwritten(fields.error_detail);
    journal.observer?.(fields, event.fields, {
      address: event.givenAddress ?? address,
      loginName: trail?.loginName,
    });
  }

  private write(fields: JhalogEvent, { fields: custom, time, holdsObjects }: AccessEvent): void {
    const { journal } = this;
    if (holdsObjects || fields.security || fields['request_body'] !== undefined)
      journal.write(fields, custom, time);
    else journal.writeDraft({ level: fields.level, time, line: () => journal.lineOf(fields, custom) });
  }

  private observedFields(event: AccessEvent): JhalogEvent {
    const status = statusOf(event);
    event.route ??= this.platform?.routeOf(event);
    return {
      type: 'access',
      level: levelOf(event, status),
      date: this.journal.dates.of(event.time),
      server_id: this.settings.serverId,
      id: event.id,
      method: event.method,
      path: event.path,
      route: event.route,
      status_code: status,
      execution_time: toSeconds(performance.now() - event.startedAt),
      aborted: event.aborted || undefined,
      client_user_agent: event.userAgent,
      trace_id: event.trace?.traceId,
      span_id: event.trace?.spanId,
      graphql_operation: event.graphql?.name,
      graphql_operation_type: event.graphql?.type,
      created: event.createdIds,
    };
  }

  private addErrors(fields: JhalogEvent, event: AccessEvent): void {
    Object.assign(fields, errorFields(event));
    // The framework's messages for an unknown or malformed URL quote it whole.
    const queryStart = event.url.indexOf('?');
    if (queryStart !== -1)
      fields.error_detail = fields.error_detail?.replaceAll(event.url, () => event.url.slice(0, queryStart));
    // A catch-all route that passed the request on did not match it.
    if (readString(mainError(event.errors ?? []), 'message') === `Cannot ${event.method} ${event.url}`)
      fields.route = undefined;
  }

  private addTrail(fields: JhalogEvent, event: AccessEvent): Trail | undefined {
    const { testimony } = event;
    try {
      const trail =
        this.trailReader?.read(new AnsweredExchange(event), testimony) ??
        (testimony && testifiedTrail(testimony));
      if (trail) addTrail(fields, trail, event);
      if (trail?.user?.holdsObjects) event.holdsObjects = true;
      return trail;
    } catch (error) {
      this.journal.warnOnce('Reading the security trail', error);
      return undefined;
    }
  }

  private addCaptured(fields: JhalogEvent, event: AccessEvent): void {
    try {
      const captured = capturedFields(event, this.settings.capture!, this.settings.ipAddressesAllowed);
      for (const name of Object.keys(captured)) event.fields?.delete(name);
      Object.assign(fields, captured);
    } catch (error) {
      this.journal.warnOnce('capture', error);
    }
  }

  private addressOf(event: AccessEvent): string | undefined {
    let address: string | undefined;
    try {
      address = this.platform?.addressOf(event);
    } catch {
      // A closed HTTP/2 session no longer has a socket to ask.
    }
    address ??= event.address;
    return address && plainAddress(address);
  }

  private clientIp({ givenAddress }: AccessEvent, observed: string | undefined): string | undefined {
    return givenAddress ? plainAddress(givenAddress) : observed;
  }

  private runBeforeEmit(event: AccessEvent, fields: JhalogEvent): void {
    const onError = (error: unknown): void => this.journal.warnOnce('beforeEmit', error);
    const detailBefore = event.fields?.get('error_detail');
    event.finalFields = fields;
    try {
      const result: unknown = event.enter(() =>
        this.settings.beforeEmit?.(
          event,
          event.request as PlatformRequest,
          event.response as PlatformResponse,
        ),
      );
      if (result) Promise.resolve(result).catch(onError);
    } catch (error) {
      onError(error);
    }
    if (event.fields?.get('error_detail') === detailBefore) return;
    fields.error_detail = undefined;
    if (event.errors) this.addErrors(fields, event);
  }

  private survivesSampling(fields: JhalogEvent): boolean {
    const { sampleRate, keepSlowerThan } = this.settings;
    if (sampleRate === 1 || fields.level !== 'info' || fields.created || fields.security || fields.error_type)
      return true;
    if ((fields.execution_time ?? 0) >= keepSlowerThan) return true;
    fields.sample_rate = sampleRate;
    return Math.random() < sampleRate;
  }
}
