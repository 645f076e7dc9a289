import { expect, test } from "vitest";

import { assertEachRanOnce } from "../../bench/ledger.ts";
import { assertQueuesInOrder } from "../../bench/measure/queue-order.ts";
import { mean, percentile } from "../../bench/statistics.ts";

const ran = (...jobs) => [{ processId: 1, firstStart: 0n, jobNumbers: Uint32Array.from(jobs) }];
const inTurn = (...jobs) => jobs.map((jobNumber, start) => ({ jobNumber, start, end: start + 1 }));
const twoQueues = { count: 2, run: 2 };

test("a drain that was stopped early may leave jobs, but not lose or repeat them", () => {
  expect(() => assertEachRanOnce(ran(0, 2, 5), 10, 2)).not.toThrow();
  expect(() => assertEachRanOnce(ran(0, 2), 10, 3)).toThrow("never ran: 1");
  expect(() => assertEachRanOnce(ran(0, 2, 2), 10, 2)).toThrow("extra runs: 1");
});

test("queues may interleave, but each keeps its order", () => {
  expect(() => assertQueuesInOrder(inTurn(2, 0, 1, 4, 3, 6), twoQueues)).not.toThrow();
  expect(() => assertQueuesInOrder(inTurn(1, 0), twoQueues)).toThrow("job 0 was next");
  expect(() => assertQueuesInOrder(inTurn(0, 4), twoQueues)).toThrow("job 1 was next");
});

test("jobs of one queue may not overlap", () => {
  const spans = [
    { jobNumber: 0, start: 0, end: 2 },
    { jobNumber: 1, start: 1, end: 3 },
  ];
  expect(() => assertQueuesInOrder(spans, twoQueues)).toThrow("overlapped");
});

test("a percentile is a value that was seen", () => {
  const values = Array.from({ length: 200 }, (_, index) => 200 - index);
  expect(percentile(values, 0.99)).toBe(198);
  expect(percentile([7], 0.99)).toBe(7);
  expect(mean(values)).toBe(100.5);
});
