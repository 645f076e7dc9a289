import { called, cases, fault, job, killedAt, row, run, tables } from "./evidence.ts";

cases(
  "Lost",
  { runs: [] },
  {
    caught: {
      "a job that was gone before its cancel": { interventions: called("cancel", "ended", 9_000) },
      "a job that went with a removed one": {
        jobs: [job(1), job(2)],
        interventions: called("remove", "waiting", 9_000),
      },
      "a job whose cancel was only planned": {
        jobs: [job(1, { intervention: { kind: "cancel", when: "added" } })],
      },
    },
    allowed: {
      "a cancelled job": { interventions: called("cancel", "waiting", 9_000) },
      "a replaced job": { interventions: called("replace", "leased", 9_000) },
      "a removed job that stays without attempts": {
        interventions: called("remove", "leased", 9_000),
        final: tables([row({})]),
      },
    },
  },
);

for (const [kind, topic] of [
  ["cancel", "Started after a cancel"],
  ["replace", "Started though superseded"],
  ["remove", "Started though superseded"],
]) {
  const justLeased = called(kind, "leased", 9_900);
  cases(
    topic,
    { interventions: called(kind, "leased", 9_000) },
    {
      caught: {
        [`${kind}: a prefetched job that starts much later`]: {},
        [`${kind}: a waiting job that starts at all`]: {
          interventions: called(kind, "waiting", 9_999),
        },
        [`${kind}: a second start, however soon`]: {
          interventions: justLeased,
          runs: [run(1, "a", 10_000, { outcome: "failed" }), run(1, "b", 10_020, { attempt: 2 })],
        },
        [`${kind}: a start after recovery`]: {
          interventions: called(kind, "leased", 10_005),
          runs: [run(1, "a", 10_000), run(1, "b", 13_000)],
          lives: killedAt(10_015),
        },
        [`${kind}: a late start when another node woke`]: {
          faults: [fault("freeze", "b", 8_900, 9_990)],
        },
      },
      allowed: {
        [`${kind}: a start that raced with the call`]: { interventions: justLeased },
        [`${kind}: a start before the call`]: { interventions: called(kind, "leased", 10_005) },
        [`${kind}: the late start of a thread that woke`]: {
          faults: [fault("freeze", "a", 8_900, 9_990)],
        },
      },
    },
  );
}

const replaced = called("replace", "leased", 10_005);
const thenAlso = (kind, state) => [...replaced, { ...called(kind, state, 10_010)[0], key: 2 }];

cases(
  "Last add not run",
  {
    jobs: [job(1, { jobKey: "k" }), job(2, { jobKey: "k", replaces: 1 })],
    interventions: replaced,
  },
  {
    caught: {
      "a successor that is left without attempts": {
        final: tables([row({ key: 2 })]),
        forceUnlocked: [2],
      },
      "a successor that was replaced by nothing": { interventions: thenAlso("replace", "waiting") },
    },
    allowed: {
      "a successor that runs": { runs: [run(1, "a", 10_000), run(2, "b", 10_006)] },
      "a successor that was removed": { interventions: thenAlso("remove", "waiting") },
      "a successor that was cancelled": { interventions: thenAlso("cancel", "leased") },
    },
  },
);

cases(
  "Queue overlaps",
  {
    jobs: [job(1, { queue: "q" }), job(2, { queue: "q", replaces: 1 })],
    interventions: replaced,
  },
  {
    caught: {
      "a successor beside the job that it replaced": {
        runs: [run(1, "a", 10_000), run(2, "b", 10_006)],
      },
    },
    allowed: { "a successor that waits": { runs: [run(1, "a", 10_000), run(2, "b", 10_011)] } },
  },
);
