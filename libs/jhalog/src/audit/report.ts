/** How much a finding matters. */
export type AuditSeverity = 'high' | 'medium' | 'low';

/** The name of one of the audit's rules. */
export type AuditRule =
  | 'error-leaks-to-client'
  | 'error-not-logged'
  | 'secret-in-output'
  | 'refusal-not-logged'
  | 'bad-credential-accepted'
  | 'error-as-success'
  | 'route-not-logged'
  | 'client-unknown'
  | 'login-not-watched'
  | 'task-not-logged'
  | 'malformed-input'
  | 'setup';

/** One gap in the application's logging. */
export interface AuditFinding {
  rule: AuditRule;
  severity: AuditSeverity;
  /** Such as `'POST /orders/:id'`. A finding about a task or the set-up has none. */
  route?: string;
  message: string;
  fix: string;
}

/** A check that could not be made. It does not count as passed. */
export interface AuditNotChecked {
  rule: AuditRule;
  route?: string;
  reason: string;
}

/** What the audit found. */
export interface AuditReport {
  /** The share of checks that passed, from 0 to 100. */
  score: number;
  /** How many routes the application's controllers have. */
  routes: number;
  findings: AuditFinding[];
  notChecked: AuditNotChecked[];
}

/** In the order of the report. */
const SEVERITY_OF: Readonly<Record<AuditRule, AuditSeverity>> = {
  'error-leaks-to-client': 'high',
  'error-not-logged': 'high',
  'secret-in-output': 'high',
  'refusal-not-logged': 'high',
  'bad-credential-accepted': 'high',
  'error-as-success': 'medium',
  'route-not-logged': 'medium',
  'client-unknown': 'medium',
  'login-not-watched': 'medium',
  'task-not-logged': 'medium',
  'malformed-input': 'medium',
  setup: 'low',
};

const RULES = Object.keys(SEVERITY_OF);

/** The message names a cause and never a route, so that the routes with one cause can be shown together. */
export type Problem = Pick<AuditFinding, 'message' | 'fix'>;

/** Gathers the results of the checks. A check is one rule on one route, one task or one part of the set-up. */
export class ReportBuilder {
  private readonly findings: AuditFinding[] = [];
  private readonly notChecked: AuditNotChecked[] = [];
  private checks = 0;
  private passed = 0;

  /** Without a problem, the check has passed. */
  add(rule: AuditRule, route: string | undefined, problem: Problem | false | undefined): void {
    this.checks++;
    if (problem)
      this.findings.push({ rule, severity: SEVERITY_OF[rule], ...(route && { route }), ...problem });
    else this.passed++;
  }

  skip(rule: AuditRule, route: string | undefined, reason: string): void {
    this.checks++;
    this.mention(rule, route, reason);
  }

  /** Lists what does not apply to this run, and leaves the score as it is. */
  mention(rule: AuditRule, route: string | undefined, reason: string): void {
    this.notChecked.push({ rule, ...(route && { route }), reason });
  }

  build(routes: number): AuditReport {
    return {
      // Rounded down, so that 100 means that everything passed.
      score: Math.floor((100 * this.passed) / this.checks),
      routes,
      findings: inOrderOfRules(this.findings),
      notChecked: inOrderOfRules(this.notChecked),
    };
  }
}

/** Routes that differ only in their host or version header have one name, so equal entries are merged. */
function inOrderOfRules<Entry extends { rule: AuditRule }>(entries: readonly Entry[]): Entry[] {
  const distinct = new Map(entries.map((entry) => [JSON.stringify(entry), entry]));
  return [...distinct.values()].toSorted((a, b) => RULES.indexOf(a.rule) - RULES.indexOf(b.rule));
}

/** `a`, `a and b`, `a, b and c`. */
export function inWords(items: Iterable<string>, type: Intl.ListFormatType = 'conjunction'): string {
  return new Intl.ListFormat('en-GB', { type }).format(new Set(items));
}
