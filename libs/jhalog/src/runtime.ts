import { Alerts } from './alerts/alerts.js';
import { EventWriter } from './events/event-writer.js';
import { AccessEventBuilder } from './http/builder/access-event.builder.js';
import { RequestTracker } from './http/request-tracker.js';
import { Lifecycle } from './lifecycle/lifecycle.js';
import { currentBootLogs } from './logger/jhalog-logger.js';
import { MessageTracker } from './messages/message-tracker.js';
import type { Settings } from './options/settings.js';
import { ClientKeys } from './security/client-keys.js';
import { createFingerprint } from './security/fingerprint.js';
import { TrailReader } from './security/trail.js';
import { TaskRunner } from './tasks/task-runner.js';

/** Everything that one application's log consists of, put together. */
export class Runtime {
  readonly writer: EventWriter;
  readonly trailReader: TrailReader;
  readonly tracker: RequestTracker;
  readonly messages: MessageTracker;
  readonly tasks: TaskRunner;
  readonly lifecycle: Lifecycle;

  constructor(readonly settings: Settings) {
    const fingerprint = createFingerprint(settings.fingerprintSecret);
    const trailReader = new TrailReader(settings.auth, fingerprint);
    const clientKeys = new ClientKeys(fingerprint);
    const writer = new EventWriter(settings);
    this.writer = writer;
    this.trailReader = trailReader;
    this.tracker = new RequestTracker(new AccessEventBuilder(settings, writer, trailReader, clientKeys));
    this.messages = new MessageTracker(writer, trailReader);
    this.tasks = new TaskRunner(writer, trailReader);
    this.lifecycle = new Lifecycle(settings, writer, this.tasks, this.tracker);
    if (settings.alerts) {
      const alerts = new Alerts(
        settings.alerts,
        writer,
        fingerprint,
        clientKeys,
        settings.ipAddressesAllowed,
      );
      writer.countForAlerts = alerts.observe.bind(alerts);
    }
  }

  /** If Nest's logger comes from `JhalogLogger.forBootstrap()`, its calls go to this application's log from now on. */
  takeBootLogs(): void {
    currentBootLogs()?.attach(this.writer, () => this.lifecycle.onCreationFailed());
  }
}
