import fc from "fast-check";
import { expect, test } from "vitest";

import { Backlog } from "../../src/coordinator/dispatch/backlog.ts";

const task = { wallMs: 0.1, slotCost: 0.002, threadCost: 0.002 };
const step = fc.record({
  action: fc.constantFrom("take", "take", "finish", "finish", "restore", "give back", "expire"),
  number: fc.nat(5),
});

test("whatever happens, no job is lost, and a named queue runs in order and alone", () => {
  const specs = fc.array(fc.record({ queueId: fc.nat(3), priority: fc.nat(2) }), { maxLength: 30 });
  fc.assert(
    fc.property(specs, fc.array(step, { maxLength: 80, size: "max" }), (heads, steps) => {
      const jobs = heads
        .toSorted((a, b) => a.priority - b.priority)
        .map((head, place) => ({ head, task, place }));
      const backlog = new Backlog();
      backlog.add(jobs);
      let chunks = [];
      const gone = [];
      const finished = [];

      for (const { action, number } of steps) {
        const chunk = chunks[number % chunks.length] ?? [];
        if (action === "take") chunks.push(backlog.take(number + 1, 2));
        if (action === "restore") backlog.restore(chunk.splice(number % 2));
        if (action === "expire") gone.push(...backlog.remove((job) => job.place % 6 === number));
        if (action === "finish" && chunk.length > 0) {
          finished.push(chunk[0]);
          backlog.ended(chunk.shift(), false);
        }
        if (action === "give back" && chunk.length > 0) {
          backlog.restore(chunk.splice(1));
          gone.push(chunk[0], ...backlog.ended(chunk.shift(), true));
        }
        chunks = chunks.filter((each) => each.length > 0);

        for (const queueId of [1, 2, 3]) {
          const inQueue = (list) => list.filter((job) => job.head.queueId === queueId);
          expect(chunks.filter((each) => inQueue(each).length > 0).length).toBeLessThanOrEqual(1);
          const begun = inQueue([...finished, ...chunks.flat()]);
          expect(begun).toEqual(inQueue(jobs).slice(0, begun.length));
        }
      }

      const waiting = backlog.demand().jobs;
      const rest = backlog.remove(() => true);
      expect(rest).toHaveLength(waiting);
      expect(new Set([...finished, ...gone, ...chunks.flat(), ...rest]).size).toBe(jobs.length);
    }),
    { numRuns: 150 },
  );
});
