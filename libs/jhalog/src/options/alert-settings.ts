import { type AlertRule, BUILT_IN_RULES } from '../alerts/alert-rules.js';
import type { AlertStore } from '../alerts/alert-store.js';
import type { AlertSettings } from '../alerts/alerts.js';
import { hasMethod } from '../utils/safe-read.js';
import * as kinds from './option-kinds.js';
import type { OptionReader } from './option-reader.js';

const WINDOW = kinds.number('a number of seconds above 0', (value) => value > 0);
const STORE = kinds.kind('an AlertStore', (value) =>
  hasMethod(value, 'hit') ? (value as AlertStore) : undefined,
);

function applyRule(reader: OptionReader, rules: Map<string, AlertRule>): void {
  const name = reader.require('name', kinds.text, "'brute_force'");
  const base = rules.get(name);
  const member = <Name extends 'threshold' | 'window' | 'key'>(
    option: Name,
    kind: Parameters<typeof reader.read<AlertRule[Name]>>[1],
    example: string,
  ): AlertRule[Name] =>
    base ? (reader.read(option, kind, example) ?? base[option]) : reader.require(option, kind, example);

  rules.set(name, {
    name,
    threshold: member('threshold', kinds.integer(0), '10'),
    window: member('window', WINDOW, '300'),
    key: member('key', kinds.callback(), '({ client }) => client'),
    distinct:
      reader.read('distinct', kinds.callback<AlertRule['key']>(), '({ event }) => event.path') ??
      base?.distinct,
  });
  if (reader.read('enabled', kinds.flag, 'false') === false) rules.delete(name);
}

export function readAlertSettings(reader: OptionReader): AlertSettings {
  const rules = new Map(BUILT_IN_RULES.map((rule) => [rule.name, rule]));
  const given =
    reader.read('rules', kinds.listOf(kinds.record), "[{ name: 'brute_force', threshold: 5 }]") ?? [];
  for (const [index, rule] of given.entries()) {
    reader.nested(`rules[${index}]`, rule, (ruleReader) => applyRule(ruleReader, rules));
  }
  return {
    rules: [...rules.values()],
    store: reader.read('store', STORE, 'redisAlertStore(client)'),
    onAlert: reader.read('onAlert', kinds.callback(), '(alert) => pager.send(alert)'),
  };
}
