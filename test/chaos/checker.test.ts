import { expect, test } from "vitest";

import { parseRuns } from "../../dev/chaos/runs.ts";
import {
  cases,
  crash,
  ended,
  fault,
  job,
  killedAt,
  life,
  row,
  run,
  tables,
  UNFINISHED,
  violated,
} from "./evidence.ts";

cases(
  "Lost",
  { runs: [] },
  {
    caught: {
      "a job that vanished": {},
      "a job that vanished after failing": { runs: [run(1, "a", 10_000, { outcome: "failed" })] },
      "a job that vanished half done": { runs: [run(1, "a", 10_000, UNFINISHED)] },
      "a job out of attempts with no error": { final: tables([row({})]) },
    },
    allowed: {
      "a job that failed for good": {
        final: tables([row({ lastError: "The node died" })]),
        lives: killedAt(10_000),
      },
      "a last attempt that a stock node took with it": {
        final: tables([row({})]),
        forceUnlocked: [1],
      },
    },
  },
);

cases(
  "Stranded",
  {},
  {
    caught: {
      "a locked job": { final: tables([row({ lockedBy: "howdah-1" })]) },
      "a lock that only the shutdown freed": { settled: tables([row({ lockedBy: "howdah-1" })]) },
      "a locked queue": { final: tables([], [{ queue: "q", lockedBy: "howdah-1" }]) },
      "a job that nobody takes": { settled: tables([row({ maxAttempts: 25 })]) },
      "a lock that was held for long": { oldestLockMs: 31_000 },
    },
    allowed: { "a clean run": {} },
  },
);

cases(
  "Run again",
  { runs: [run(1, "a", 10_000), run(1, "b", 15_000)] },
  {
    caught: {
      "a repeat without a fault": {},
      "a repeat across a graceful restart": { lives: ended("SIGTERM", 10_005, 0) },
      "a repeat across a cut": { faults: [fault("cut", "a", 10_005, 10_005)] },
      "a repeat across a database crash": { faults: [crash] },
      "a repeat across a short freeze": { faults: [fault("freeze", "a", 10_005, 11_000)] },
      "a repeat when another process froze": { faults: [fault("freeze", "b", 10_005, 14_000)] },
      "a repeat after a freeze that was over": { faults: [fault("freeze", "a", 5_000, 9_000)] },
      "a repeat of what ended long before a kill": { lives: killedAt(12_000) },
      "a repeat that came before the kill": {
        lives: killedAt(16_000),
        faults: [crash],
        runs: [run(1, "a", 10_000), run(1, "b", 14_000)],
      },
      "a second start with maxAttempts 1": {
        lives: killedAt(10_015),
        jobs: [job(1, { maxAttempts: 1 })],
      },
      "a failed attempt that was not counted": {
        runs: [run(1, "a", 10_000, { outcome: "failed" }), run(1, "b", 15_000)],
      },
    },
    allowed: {
      "a retry": {
        runs: [run(1, "a", 10_000, { outcome: "failed" }), run(1, "b", 15_000, { attempt: 2 })],
      },
      "a repeat after a kill": { lives: killedAt(10_015) },
      "a repeat after a kill in an outage": { lives: killedAt(12_000), faults: [crash] },
      "a repeat after a long freeze": { faults: [fault("freeze", "a", 10_005, 14_000)] },
      "a repeat after a long partition": { faults: [fault("partition", "a", 10_005, 14_000)] },
      "a repeat after a stop with unwritten results": {
        lives: ended("SIGTERM", 11_000, 1),
        faults: [crash],
      },
      "a stock node's repeat after a database crash": {
        lives: killedAt(13_000, { isStock: true }),
        faults: [crash],
      },
    },
  },
);

const queued = [job(1, { queue: "q" }), job(2, { queue: "q" })];

cases(
  "Queue overlaps",
  { jobs: queued, runs: [run(1, "a", 10_000, { end: 14_010 }), run(2, "b", 13_000)] },
  {
    caught: {
      "two jobs at once": {},
      "an overlap during a short freeze": { faults: [fault("freeze", "a", 12_500, 13_500)] },
      "an overlap with a handler that never ended": {
        runs: [run(1, "a", 10_000, UNFINISHED), run(2, "b", 13_000)],
        final: tables([row({ lastError: "died" })]),
        lives: killedAt(20_000),
      },
    },
    allowed: {
      "an overlap with a node frozen past its lease": {
        faults: [fault("freeze", "a", 10_005, 14_000)],
      },
      "jobs of different queues at once": { jobs: [queued[0], job(2, { queue: "other" })] },
    },
  },
);

cases(
  "Queue misorder",
  { jobs: queued },
  {
    caught: {
      "a later job that starts first": { runs: [run(2, "a", 10_000), run(1, "a", 11_000)] },
      "a later job that overtakes a recovered one": {
        runs: [run(1, "a", 10_000, UNFINISHED), run(2, "b", 13_000), run(1, "b", 14_000)],
        lives: killedAt(10_005),
      },
    },
    allowed: {
      "a retry that goes to the back": {
        runs: [
          run(1, "a", 10_000, { outcome: "failed" }),
          run(2, "b", 11_000),
          run(1, "a", 13_000, { attempt: 2 }),
        ],
      },
      "a killed node's jobs, repeated in order": {
        runs: [run(1, "a", 10_000), run(2, "a", 10_020), run(1, "b", 13_000), run(2, "b", 13_020)],
        lives: killedAt(10_040),
      },
    },
  },
);

cases(
  "Bad exits",
  {},
  {
    caught: {
      "a node that exits by itself": { lives: [life("a", { told: undefined })] },
      "a failure on SIGTERM just after an outage": {
        lives: ended("SIGTERM", 13_100, 1),
        faults: [crash],
      },
      "a failure on SIGTERM": { lives: ended("SIGTERM", 20_000, 1) },
      "a shutdown that never ends, even in an outage": {
        lives: ended("SIGTERM", 11_000, null),
        faults: [crash],
      },
    },
    allowed: {
      "a stock node that exits": {
        lives: [life("a", { told: undefined, isStock: true, exitCode: 1 })],
      },
    },
  },
);

test("reads a record that SIGKILL cut short", () => {
  expect(parseRuns("a@2", "start 1 5.5 1 1\nstart 2 6 2 1\nfailed 1 7 \ndone 2")).toEqual([
    { key: 1, attempt: 1, process: "a", thread: 2, start: 5.5, end: 7, outcome: "failed" },
    { key: 2, attempt: 1, process: "a", thread: 2, start: 6 },
  ]);
});

test("tells apart two runs of one attempt on one thread", () => {
  const record = "start 1 5 7 1\nabort 1 6 fenced\nstart 2 8 7 1\ndone 1 9 \n";
  expect(parseRuns("a@0", record)).toMatchObject([
    { key: 7, start: 5, end: 9, abort: { cause: "fenced", at: 6 } },
    { key: 7, start: 8 },
  ]);
});

test("a thread that wakes past its lease may finish starting one job, and no second", () => {
  const changes = (keys) => ({
    jobs: keys.map((key) => job(key)),
    faults: [fault("freeze", "a", 10_000, 13_000)],
    runs: [
      ...keys.map((key) => run(key, "b", 12_500)),
      ...keys.map((key) => run(key, "a", 13_000 + key)),
    ],
  });
  expect(violated(changes([1]))).toEqual([]);
  expect(violated(changes([1, 2]))).toEqual(["Run again"]);
});
