import { describe, expect, test } from "vitest";

import { called, ended, fault, job, killedAt, run, violated } from "./evidence.ts";

const lock = fault("table lock", undefined, 10_005, 14_000);
const FAULTS = [
  lock,
  fault("stalled log", "a", 10_005, 14_000),
  fault("Redis failover", undefined, 10_005, 14_000),
];
const long = run(1, "a", 10_000, { end: 14_500 });
const both = (more) => [job(1, more), job(2, more)];
const repeated = [run(1, "a", 10_000), run(1, "b", 17_000)];

const HARMS = {
  "Run again": { runs: repeated },
  "Paid an attempt": { runs: [run(1, "b", 15_000, { attempt: 2 })] },
  "Queue overlaps": { jobs: both({ queue: "q" }), runs: [long, run(2, "b", 14_100)] },
  "Over a cap": {
    jobs: both({}),
    limits: { empty: { concurrency: { limit: 1 } } },
    runs: [long, run(2, "b", 14_100)],
  },
  "Over a rate limit": {
    jobs: both({}),
    limits: { empty: { rateLimit: { limit: 1, per: 300 } } },
    runs: [run(1, "a", 14_010), run(2, "b", 14_100)],
  },
  "Wrongly stopped": { runs: [{ ...long, abort: { cause: "fenced", at: 14_010 } }] },
  "Not stopped": { runs: [long], interventions: called("cancel", "leased", 10_001) },
  "Bad exits": { lives: ended("SIGTERM", 11_000, 1) },
};

describe.each(FAULTS)("a $kind", (harmless) => {
  test.each(Object.entries(HARMS))("is no excuse for: %s", (topic, changes) => {
    expect(violated({ ...changes, faults: [harmless] })).toEqual([topic]);
  });

  test("does not make a short freeze a long one", () => {
    const faults = [fault("freeze", "a", 10_002, 10_500), harmless];
    expect(violated({ runs: repeated, faults })).toEqual(["Run again"]);
  });

  test("holds a result back until a kill only if it is a lock", () => {
    const found = violated({ runs: repeated, lives: killedAt(13_000), faults: [harmless] });
    expect(found).toEqual(harmless === lock ? [] : ["Run again"]);
  });
});

test("a result is due soon after a lock has gone", () => {
  const found = violated({ runs: repeated, lives: killedAt(15_000), faults: [lock] });
  expect(found).toEqual(["Run again"]);
});
