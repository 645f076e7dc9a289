import { cases, fault, job, killedAt, row, run, tables, UNFINISHED } from "./evidence.ts";

const twoCrashes = { lives: killedAt(9_000), faults: [fault("freeze", "b", 10_000, 14_000)] };
const lastAttempt = {
  jobs: [job(1, { maxAttempts: 1 })],
  runs: [run(1, "a", 10_000)],
  final: tables([row({ lastError: "The job's thread was ended" })]),
};

cases(
  "Paid an attempt",
  { runs: [run(1, "b", 15_000, { attempt: 2 })] },
  {
    caught: {
      "an attempt that went without a run": {},
      "a first crash that was not forgiven": { lives: killedAt(9_000) },
      "a crash from before the job was added": { ...twoCrashes, addedAt: [0, 9_500] },
      "another job's death with a stock node": { forceUnlocked: [2] },
      "two attempts for one failure": {
        runs: [run(1, "a", 10_000, { outcome: "failed" }), run(1, "b", 15_000, { attempt: 3 })],
      },
      "an attempt for obeying a fence": {
        runs: [
          run(1, "a", 10_000, {
            outcome: "failed",
            end: 14_011,
            abort: { cause: "fenced", at: 14_010 },
          }),
          run(1, "b", 15_000, { attempt: 2 }),
        ],
        faults: [fault("freeze", "a", 10_005, 14_000)],
      },
      "a last attempt that went without a fault": lastAttempt,
      "a last attempt that went long before a kill": { ...lastAttempt, lives: killedAt(20_000) },
    },
    allowed: {
      "a second crash": twoCrashes,
      "a death with a stock node": { forceUnlocked: [1] },
      "a last attempt that was killed": {
        ...lastAttempt,
        runs: [run(1, "a", 10_000, UNFINISHED)],
        lives: killedAt(10_005),
      },
      "a last attempt that failed": {
        ...lastAttempt,
        runs: [run(1, "a", 10_000, { outcome: "failed" })],
      },
    },
  },
);
