import { called, cases, ended, fault, job, killedAt, run, UNFINISHED } from "./evidence.ts";

/** Job 1, from 10,000 until just after its signal. */
const stopped = (cause, at, more = {}) =>
  run(1, "a", 10_000, { abort: { cause, at }, end: at + 1, outcome: "failed", ...more });
const ignoring = stopped("timeout", 10_300, { end: 12_000, outcome: "done" });
const retry = (start = 15_000) => run(1, "b", start, { attempt: 2 });
const hanging = [job(1, { task: "hang" })];
const inQuery = [job(1, { task: "hang_in_query" })];
const cancel = called("cancel", "leased", 10_100);

cases(
  "Wrongly stopped",
  {},
  {
    caught: {
      "a timeout of a task that has none": { runs: [stopped("timeout", 10_300), retry()] },
      "a timeout that comes early": { jobs: hanging, runs: [stopped("timeout", 10_050), retry()] },
      "a neighbour's cancel": {
        jobs: [job(1), job(2)],
        interventions: [{ ...cancel[0], key: 2 }],
        runs: [stopped("cancel", 10_110, { outcome: "done" })],
      },
      "a removal that acts as a cancel": {
        interventions: called("remove", "leased", 10_100),
        runs: [stopped("cancel", 10_110)],
      },
      "a fence without a fault": { runs: [stopped("fenced", 10_110, { outcome: "done" })] },
      "a signal for no known reason": { runs: [stopped("other", 10_110, { outcome: "done" })] },
    },
    allowed: {
      "a timeout": { jobs: hanging, runs: [stopped("timeout", 10_300), retry()] },
      "a cancel": { interventions: cancel, runs: [stopped("cancel", 10_110)] },
      "a fence after a long freeze": {
        runs: [stopped("fenced", 14_010), run(1, "b", 13_000)],
        faults: [fault("freeze", "a", 10_005, 14_000)],
      },
      "a shutdown": {
        runs: [stopped("other", 10_110, { outcome: "done" })],
        lives: ended("SIGTERM", 10_100, 0),
      },
    },
  },
);

const unheeded = [run(1, "a", 10_000, { end: 12_000 })];
const longStatement = [stopped("timeout", 10_300, { end: 14_000 }), retry()];

cases(
  "Not stopped",
  { runs: unheeded },
  {
    caught: {
      "a timeout that never fires": { jobs: hanging },
      "a timeout that waits for the database": {
        jobs: hanging,
        faults: [fault("cut", "a", 10_200, 10_200)],
      },
      "a cancel that never arrives": { interventions: cancel },
      "a statement that goes on": { jobs: inQuery, runs: longStatement },
    },
    allowed: {
      "a timeout on a frozen node": {
        jobs: hanging,
        faults: [fault("freeze", "a", 10_100, 11_100)],
      },
      "a cancel for a node that is cut off": {
        interventions: cancel,
        faults: [fault("partition", "a", 10_050, 13_000)],
      },
      "a cancel on a stock node": {
        interventions: cancel,
        lives: killedAt(20_000, { isStock: true }),
      },
      "a statement on a swallowed connection": {
        jobs: inQuery,
        runs: longStatement,
        faults: [fault("swallow", "a", 10_100, 11_100)],
      },
    },
  },
);

cases(
  "Lost",
  { jobs: hanging },
  {
    caught: { "a job whose only success came after its timeout": { runs: [ignoring] } },
    allowed: { "a retry that completes": { runs: [ignoring, retry()] } },
  },
);

cases(
  "Run again",
  { jobs: hanging },
  {
    caught: {
      "a retry within the grace": { runs: [ignoring, retry(11_000)] },
      "a timeout that cost no attempt": { runs: [ignoring, run(1, "b", 15_000)] },
      "a neighbour that went down with the thread": {
        jobs: [...hanging, job(2)],
        runs: [ignoring, run(2, "a", 11_000, UNFINISHED), run(2, "b", 11_400), retry()],
      },
    },
    allowed: { "a retry beside an abandoned handler": { runs: [ignoring, retry(11_400)] } },
  },
);

cases(
  "Queue overlaps",
  { jobs: [job(1, { task: "hang", queue: "q" }), job(2, { queue: "q" })] },
  {
    caught: { "the next job within the grace": { runs: [ignoring, run(2, "b", 11_000), retry()] } },
    allowed: { "the next job after the grace": { runs: [ignoring, run(2, "b", 11_300), retry()] } },
  },
);
