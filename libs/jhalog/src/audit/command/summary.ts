import type { AuditFinding, AuditReport, AuditRule, AuditSeverity } from '../report.js';
import type { CommandOptions } from './arguments.js';
import type { Baseline } from './baseline.js';

const SEVERITIES: readonly AuditSeverity[] = ['high', 'medium', 'low'];

/** The findings that have one cause. */
export interface Cause extends Omit<AuditFinding, 'route'> {
  readonly routes: string[];
}

/** The checks that were not made for one reason. */
export interface Omission {
  readonly reason: string;
  readonly rules: AuditRule[];
  readonly routes: string[];
}

/** A report as people read it. */
export interface Summary {
  readonly report: AuditReport;
  /** Without the findings of the baseline. */
  readonly causes: Cause[];
  readonly omissions: Omission[];
  readonly hasFailed: boolean;
  /** Such as `2 high, 1 low`. */
  readonly counts: string;
  readonly verdict: string;
}

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

export function failsRun(severity: AuditSeverity, failOn: CommandOptions['failOn']): boolean {
  return failOn !== 'never' && SEVERITIES.indexOf(severity) <= SEVERITIES.indexOf(failOn);
}

export function groupBy<Item>(items: readonly Item[], keyOf: (item: Item) => string): [Item, ...Item[]][] {
  const groups = new Map<string, [Item, ...Item[]]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return [...groups.values()];
}

const routesOf = (entries: readonly { route?: string }[]): string[] => [
  ...new Set(entries.flatMap(({ route }) => route ?? [])),
];

export function summarise(report: AuditReport, baseline: Baseline, options: CommandOptions): Summary {
  const { failOn, updatesBaseline } = options;
  const fresh = report.findings.filter((finding) => !baseline.has(finding));
  const known = report.findings.length - fresh.length;
  const failing = fresh.filter(({ severity }) => failsRun(severity, failOn)).length;
  const counts = groupBy(fresh, ({ severity }) => severity).map(
    (group) => `${group.length} ${group[0].severity}`,
  );
  if (known > 0) counts.push(`${known} in the baseline`);

  const noun = options.baseline ? 'new finding' : 'finding';
  let verdict = `Passed: no ${noun} at or above ${failOn}.`;
  if (failOn === 'never') verdict = 'Passed: --fail-on is never.';
  if (failing > 0) verdict = `Failed: ${plural(failing, noun)} at or above ${failOn}.`;
  if (updatesBaseline) verdict = `Wrote ${plural(known, 'finding')} to ${options.baseline}.`;

  return {
    report,
    causes: groupBy(fresh, ({ rule, message, fix }) => rule + message + fix).map((group) => {
      const { rule, severity, message, fix } = group[0];
      return { rule, severity, message, fix, routes: routesOf(group) };
    }),
    omissions: groupBy(report.notChecked, ({ reason }) => reason).map((group) => ({
      reason: group[0].reason,
      rules: [...new Set(group.map(({ rule }) => rule))],
      routes: routesOf(group),
    })),
    hasFailed: failing > 0,
    counts: counts.join(', ') || 'none',
    verdict,
  };
}
