import { Journal } from './event/journal.js';
import { Door } from './http/door.js';
import { Lifecycle } from './lifecycle/lifecycle.js';
import type { Settings } from './options/settings.js';
import { Alerts } from './security/alerts/alerts.js';
import { createFingerprint } from './security/fingerprint.js';
import { TaskRunner } from './tasks/task-runner.js';

/** Everything that one application's log consists of, put together. */
export class Runtime {
  readonly journal: Journal;
  readonly door: Door;
  readonly tasks: TaskRunner;
  readonly lifecycle: Lifecycle;

  constructor(readonly settings: Settings) {
    const fingerprint = createFingerprint(settings.fingerprintSecret);
    this.journal = new Journal(settings);
    this.door = new Door(settings, this.journal, fingerprint);
    this.tasks = new TaskRunner(this.journal);
    this.lifecycle = new Lifecycle(settings, this.journal, this.tasks);
    if (settings.alerts) {
      const alerts = new Alerts(settings.alerts, this.journal, fingerprint, settings.ipAddressesAllowed);
      this.journal.observer = alerts.observe.bind(alerts);
    }
  }
}
