// Made-up evidence for the checker's tests.
import { describe, expect, test } from "vitest";

import { checkEvidence } from "../../dev/chaos/checker.ts";

export const job = (key, more = {}) => ({
  key,
  task: "empty",
  ms: 0,
  queue: null,
  maxAttempts: 25,
  ...more,
});
export const run = (key, process, start, more = {}) => ({
  key,
  process,
  start,
  end: start + 10,
  attempt: 1,
  thread: 0,
  outcome: "done",
  ...more,
});
export const life = (process, more = {}) => ({
  process,
  isStock: false,
  start: 0,
  end: 60_100,
  told: { signal: "SIGTERM", at: 60_000 },
  exitCode: 0,
  ...more,
});
export const fault = (kind, process, start, end) => ({ kind, process, start, end });
export const row = (more) => ({
  key: 1,
  attempts: 1,
  maxAttempts: 1,
  lockedBy: null,
  lastError: null,
  ...more,
});
export const tables = (jobs = [], queueLocks = []) => ({ jobs, queueLocks });

export const UNFINISHED = { end: undefined, outcome: undefined };
export const ended = (signal, at, exitCode, more = {}) => [
  life("a", { told: { signal, at }, end: at + 20, exitCode, ...more }),
  life("b"),
];
export const killedAt = (at, more?) => ended("SIGKILL", at, null, more);

/** The topics that have violations, in a clean record of one job with these changes. */
export function violated(changes) {
  const evidence = {
    jobs: [job(1)],
    addedAt: [],
    limits: {},
    timeouts: { hang: 300, hang_in_query: 300 },
    interventions: [],
    runs: [run(1, "a", 10_000)],
    lives: [life("a"), life("b")],
    faults: [],
    settled: tables(),
    final: tables(),
    oldestLockMs: 0,
    forceUnlocked: [],
    ...changes,
  };
  return checkEvidence(evidence)
    .filter(({ violations }) => violations.length > 0)
    .map(({ topic }) => topic);
}

export function cases(topic, base, { caught, allowed }) {
  describe(topic, () => {
    test.each(Object.entries<object>(caught))("catches %s", (_, changes) => {
      expect(violated({ ...base, ...changes })).toEqual([topic]);
    });
    test.each(Object.entries<object>(allowed))("allows %s", (_, changes) => {
      expect(violated({ ...base, ...changes })).toEqual([]);
    });
  });
}

export const crash = fault("database crash", undefined, 10_005, 13_000);

/** A call on job 1 that returns at `knownAt`. */
export const called = (kind, state, knownAt) => [
  { kind, key: 1, state, sentAt: knownAt - 5, knownAt },
];
