import type { Evidence, Limit, Run } from "../evidence.ts";
import { describeRun, type Finding, judge, newFinding } from "./finding.ts";
import { Timeline } from "./timeline.ts";

/** What counted against one budget at the moment when `run` started. */
export interface Usage {
  budget: string;
  limit: number;
  run: Run;
  /** In the order of their starts, and so with `run` last. */
  counted: Run[];
}

interface Budget<Rule extends Limit> {
  name: string;
  rule: Rule;
  runs: Run[];
}

/**
 * No window may see more starts than the limit, whoever dies or is cut off. Only a start that a
 * freeze held up on its way into the handler does not count: it was made in an earlier window.
 */
export function checkRates(evidence: Evidence): Finding {
  const finding = newFinding("Over a rate limit");
  const heldUp = new Timeline(evidence).heldUpByFreezes(evidence.runs);
  for (const usage of rateUsage(evidence)) {
    judgeUsage(finding, usage, (run) => (heldUp.has(run) ? "frozen while starting" : undefined));
  }
  return finding;
}

/** A cap may be exceeded only by runs whose node may have been given up for dead by then. */
export function checkCaps(evidence: Evidence): Finding {
  const finding = newFinding("Over a cap");
  const timeline = new Timeline(evidence);
  const heldUp = timeline.heldUpByFreezes(evidence.runs);
  for (const usage of capUsage(evidence)) {
    judgeUsage(finding, usage, (run) => {
      const silence = timeline.silenceDuring(run);
      if (!silence || usage.run.start < silence.reapableFrom) return undefined;
      // Once its lease has run out a node may finish handlers, but must not start any.
      return run.start <= silence.trustedUntil || heldUp.has(run) ? silence.cause : undefined;
    });
  }
  return finding;
}

export function rateUsage(evidence: Evidence): Usage[] {
  return budgetsOf(evidence, (task) => evidence.limits[task]?.rateLimit).flatMap((budget) =>
    usageOf(budget, (run) => run.start + budget.rule.per),
  );
}

export function capUsage(evidence: Evidence): Usage[] {
  const timeline = new Timeline(evidence);
  return budgetsOf(evidence, (task) => evidence.limits[task]?.concurrency).flatMap((budget) =>
    usageOf(budget, (run) => timeline.endOf(run)),
  );
}

/** An excuse takes one run out of the count. The others must still fit. */
function judgeUsage(
  finding: Finding,
  { budget, limit, run, counted }: Usage,
  excuseFor: (run: Run) => string | undefined,
): void {
  if (counted.length <= limit) return;
  const excuses = counted.flatMap((each) => excuseFor(each) ?? []);
  judge(
    finding,
    counted.length - excuses.length <= limit ? excuses[0] : undefined,
    `in ${budget}, ${describeRun(run)} makes ${counted.length} where ${limit} may be, ` +
      `counting from ${describeRun(counted[0] ?? run)}`,
  );
}

function usageOf({ name, rule, runs }: Budget<Limit>, countsUntil: (run: Run) => number): Usage[] {
  let counted: Run[] = [];
  return runs.map((run) => {
    counted = [...counted.filter((other) => countsUntil(other) > run.start), run];
    return { budget: name, limit: rule.limit, run, counted };
  });
}

function budgetsOf<Rule extends Limit>(
  { jobs, runs }: Evidence,
  ruleOf: (task: string) => Rule | undefined,
): Budget<Rule>[] {
  const jobsByKey = new Map(jobs.map((job) => [job.key, job]));
  const budgets = new Map<string, Budget<Rule>>();
  for (const run of runs) {
    const job = jobsByKey.get(run.key);
    const rule = job && ruleOf(job.task);
    if (!rule) continue;
    const name = rule.key ? `${job.task} of ${job[rule.key] ?? "nobody"}` : job.task;
    if (!budgets.has(name)) budgets.set(name, { name, rule, runs: [] });
    budgets.get(name)?.runs.push(run);
  }
  return [...budgets.values()];
}
