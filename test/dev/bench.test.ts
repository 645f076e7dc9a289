import { once } from "node:events";
import { Worker } from "node:worker_threads";

import { expect, test } from "vitest";

import { assertEachRanOnce, withLedger } from "../../bench/ledger.ts";
import { summarise } from "../../bench/statistics.ts";
import { until } from "../support/wait.ts";

const recorder = new URL("../../bench/workload/recorder.js", import.meta.url);

/** Has one thread for each list record those jobs, terminates it, and returns what was recorded. */
function recordInThreads(...lists) {
  return withLedger(async (ledger) => {
    const threads = lists.map((jobs) => {
      const code = `import("${recorder}").then(({ recordStart }) => {
        ${JSON.stringify(jobs)}.forEach(recordStart);
        setInterval(() => {}, 1000);
      })`;
      return new Worker(code, { eval: true, env: ledger.env });
    });
    await Promise.all(threads.map((thread) => once(thread, "online")));
    await until(() => ledger.countStarts() === lists.flat().length);
    await Promise.all(threads.map((thread) => thread.terminate()));
    return ledger.read();
  });
}

test("the ledger holds the jobs and start times of terminated threads", async () => {
  const before = process.hrtime.bigint();
  const records = await recordInThreads([0, 2, 4], [3, 1]);

  expect(() => assertEachRanOnce(records, 5)).not.toThrow();
  for (const { firstStart } of records) {
    expect(firstStart).toBeGreaterThan(before);
    expect(firstStart).toBeLessThan(process.hrtime.bigint());
  }
});

test("a job that ran twice does not hide one that never ran", async () => {
  const records = await recordInThreads([0, 1], [1, 3]);

  expect(() => assertEachRanOnce(records, 4)).toThrow("never ran: 1, extra runs: 1");
});

test("summarises odd and even numbers of runs", () => {
  expect(summarise([100, 5, 10])).toEqual({ median: 10, min: 5, max: 100, spread: 9.5 });
  expect(summarise([40, 10, 30, 20]).median).toBe(25);
});
