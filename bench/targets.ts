import type { ScenarioResult } from "./run-scenario.ts";
import { blocked } from "./scenarios/blocked.ts";
import { cliffs } from "./scenarios/cliffs.ts";
import { queueShapes } from "./scenarios/queue-shapes.ts";
import { takeovers } from "./scenarios/takeover.ts";
import { clusterTrickles, trickles } from "./scenarios/trickle.ts";
import { maps, WORKFLOW_PEERS } from "./scenarios/workflows.ts";

export type Comparison = "≥" | ">" | "≤" | "<";

export interface Verdict {
  scenario: string;
  /** What the figure is. */
  measure: string;
  comparison: Comparison;
  bound: number;
  /** NaN if something that it needs was not run. */
  figure: number;
  outcome: "met" | "MISSED" | "not measured";
}

type Target = [scenario: string, measure: string, figure: number, Comparison, bound: number];

const HOLDS: Record<Comparison, (figure: number, bound: number) => boolean> = {
  "≥": (figure, bound) => figure >= bound,
  ">": (figure, bound) => figure > bound,
  "≤": (figure, bound) => figure <= bound,
  "<": (figure, bound) => figure < bound,
};

const [OURS, DEFAULT, TUNED] = ["howdah", "graphile-default", "graphile-tuned"];

const CPU = "databaseCpuUsPerJob";

const TIMES_TUNED: Record<string, number> = {
  mixed: 1.3,
  empty: 2.5,
  "payload-1kb": 1.5,
  "payload-19kb": 1,
  query: 1,
  insert: 1,
  "query-and-log": 1,
  failing: 1.2,
  "some-single-attempts": 1,
  keys: 1.5,
  priorities: 1.2,
  "many-tasks": 1.5,
  "wait-5ms": 1,
  "io-bound": 1,
  distant: 2.1,
  "distant-io-bound": 1,
  "distant-single-attempts": 0.61,
};

/** Judges Howdah's targets in the scenarios that were run. */
export function judge(results: ScenarioResult[]): Verdict[] {
  return targets(results)
    .filter(([name]) => results.some(({ scenario }) => scenario === name))
    .map(([scenario, measure, figure, comparison, bound]) => {
      const outcome = HOLDS[comparison](figure, bound) ? "met" : "MISSED";
      const verdict = { scenario, measure, comparison, bound, figure };
      return { ...verdict, outcome: Number.isNaN(figure) ? "not measured" : outcome };
    });
}

function targets(results: ScenarioResult[]): Target[] {
  const of = (name: string, label = OURS, detail?: string): number => {
    const entrants = results.find(({ scenario }) => scenario === name)?.entrants;
    const entrant = entrants?.find((candidate) => candidate.label === label);
    return (detail ? entrant?.details[detail] : entrant?.median) ?? NaN;
  };
  const against = (name: string, peer: string, comparison: Comparison, bound: number): Target => [
    name,
    `÷ ${peer}`,
    of(name) / of(name, peer),
    comparison,
    bound,
  ];
  const databaseCpu = (name: string, comparison: Comparison, bound: number): Target => [
    name,
    `PostgreSQL's CPU ÷ ${TUNED}'s`,
    of(name, OURS, CPU) / of(name, TUNED, CPU),
    comparison,
    bound,
  ];
  const ofPlainRate = (name: string, bound: number): Target => [
    name,
    "÷ own rate in empty",
    of(name) / of("empty"),
    "≥",
    bound,
  ];
  const withFeature = (label: string, bound: number): Target => [
    "features",
    `${label} ÷ plain`,
    of("features", label) / of("features"),
    "≥",
    bound,
  ];
  const graphileLatency = (detail?: string): number =>
    best(
      Math.min,
      [DEFAULT, TUNED].map((peer) => of("latency", peer, detail)),
    );

  return [
    ...Object.entries(TIMES_TUNED).map(([name, bound]) => against(name, TUNED, "≥", bound)),
    against("single-attempts", DEFAULT, "≥", 5),
    ...cliffs.map(({ name }) => against(name, TUNED, "≥", 1)),
    ...trickles.flatMap(({ name }) => [against(name, TUNED, "<", 1), databaseCpu(name, "<", 1)]),
    against("other-queues", "pg-boss", "≥", 1.3),
    against("other-queues", "floor", "≥", 0.8),
    ofPlainRate("large-backlog", 0.9),
    ["large-backlog", "peak resident MB", of("large-backlog", OURS, "peakResidentMB"), "<", 300],
    ["latency", "median ÷ graphile-worker's best", of("latency") / graphileLatency(), "≤", 0.9],
    [
      "latency",
      "p99 ÷ graphile-worker's best",
      of("latency", OURS, "p99") / graphileLatency("p99"),
      "≤",
      1,
    ],
    against("cpu-bound", DEFAULT, "≥", 1.8),
    ["beside-long-job", "median ms", of("beside-long-job"), "<", 25],
    ...queueShapes.map(({ name }) => against(name, TUNED, "≥", 3)),
    ...blocked.flatMap(({ name }): Target[] => [
      ofPlainRate(name, 0.6),
      [name, "latency ÷ own idle latency", of(name, OURS, "latencyMs") / of("latency"), "≤", 3],
    ]),
    against("steady", TUNED, ">", 1),
    against("steady-old-snapshot", TUNED, ">", 1),
    against("nodes-4", TUNED, "≥", 1.5),
    against("nodes-16", TUNED, "≥", 1),
    ...clusterTrickles.flatMap(({ name }) => [
      against(name, TUNED, "≤", 1),
      databaseCpu(name, "≤", 0.6),
    ]),
    ...takeovers.map(({ name }): Target => [name, "longest wait in ms", of(name), "≤", 300]),
    ...["tenant-cap", "tenant-rate", "tenant-among-idle", "tenant-among-busy"].map(
      (name): Target => [name, "the busy tenant's jobs/s", of(name), "≥", 70],
    ),
    ...["tenant-cap", "tenant-rate", "tenant-among-idle", "tenant-fair"].map((name): Target => [
      name,
      "others' p99 wait in ms",
      of(name, OURS, "p99"),
      "≤",
      50,
    ]),
    ["urgent-beside-cpu", "median ms", of("urgent-beside-cpu"), "<", 100],
    [
      "urgent-beside-cpu",
      "CPU-bound jobs' rate ÷ their own alone",
      of("urgent-beside-cpu", OURS, "keptRate"),
      "≥",
      0.9,
    ],
    against("add-quietly", "add_job", "≥", 1.5),
    ...WORKFLOW_PEERS.flatMap((peer) => [
      against("workflows-many", peer, "≥", 2),
      against("workflows-one", peer, "≤", 1),
    ]),
    ...maps.map(({ name }) => against(name, "plain jobs", "≥", 0.333)),
    against("workflows-asleep", "none asleep", "≥", 0.9),
    ["spread", "busiest node ÷ even share", of("spread"), "≤", 1.2],
    against("add-bulk", DEFAULT, "≥", 1),
    against("add-singly", DEFAULT, "≥", 3),
    against("start-up", DEFAULT, "≤", 1),
    ...["with metrics", "beside a limited task"].map((label) => withFeature(label, 0.95)),
    ...["under a cap", "under a rate limit", "under a rate limit in Redis"].map((label) =>
      withFeature(label, 0.5),
    ),
    ["binding-limit", "% of the limit", of("binding-limit"), "≥", 90],
    ["binding-limit", "% of the limit, in Redis", of("binding-limit", "in Redis"), "≥", 90],
  ];
}

/** The best of the figures that were measured. */
function best(pick: (...figures: number[]) => number, figures: number[]): number {
  const measured = figures.filter((figure) => !Number.isNaN(figure));
  return measured.length > 0 ? pick(...measured) : NaN;
}
