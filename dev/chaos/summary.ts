import { formatTable } from "../table.ts";
import type { Finding } from "./checks/finding.ts";
import { capUsage, rateUsage, type Usage } from "./checks/limits.ts";
import { countEvents } from "./event-counts.ts";
import type { ChaosRun } from "./run.ts";

const EXAMPLES_SHOWN = 5;

const count = (value: number): string => value.toLocaleString("en");
const seconds = (ms: number): string => `${(ms / 1_000).toFixed(1)} s`;

export function formatSummary(run: ChaosRun, findings: readonly Finding[]): string {
  const verdicts = findings.flatMap(({ topic, violations, explained }) => [
    [topic, "violations", count(violations.length)],
    ...Object.entries(explained).map(([reason, cases]) => ["", `allowed: ${reason}`, count(cases)]),
  ]);
  const examples = findings.flatMap(({ topic, violations }) =>
    violations.slice(0, EXAMPLES_SHOWN).map((violation) => `${topic}: ${violation}`),
  );
  return [
    formatTable(["The run", ""], figuresOf(run)),
    formatTable(["Check", "Cases", "Count"], verdicts, 2),
    ...examples,
  ].join("\n");
}

function figuresOf({ evidence, addsInDoubt, redisCalls, elapsedMs }: ChaosRun): string[][] {
  const { jobs, runs, lives, faults, oldestLockMs } = evidence;
  const stock = new Set(lives.filter((life) => life.isStock).map((life) => life.process));
  const kinds = [...new Set(faults.map((fault) => fault.kind))].sort();
  return [
    ["Time", seconds(elapsedMs)],
    ["Jobs added", count(jobs.length)],
    ["Batches whose commit was in doubt", count(addsInDoubt)],
    ["Handler runs", count(runs.length)],
    ["Handler runs on stock nodes", count(runs.filter((run) => stock.has(run.process)).length)],
    [
      "Rate-limit store",
      redisCalls === undefined ? "PostgreSQL" : `Redis, ${count(redisCalls)} calls`,
    ],
    ["Starts that filled a rate limit", timesFilled(rateUsage(evidence))],
    ["Starts that filled a cap", timesFilled(capUsage(evidence))],
    ...[...countEvents(evidence)].map(([event, times]) => [event, count(times)]),
    ["Processes", count(lives.length)],
    ...kinds.map((kind) => [
      `Hits: ${kind}`,
      count(faults.filter((fault) => fault.kind === kind).length),
    ]),
    ["Oldest lock of a Howdah node", seconds(oldestLockMs)],
  ];
}

/** A limit that was never reached was never put to the test. */
function timesFilled(usage: readonly Usage[]): string {
  const filled = usage.filter(({ counted, limit }) => counted.length >= limit);
  return `${count(filled.length)} of ${count(usage.length)}`;
}
