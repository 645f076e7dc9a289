import fc from "fast-check";
import { defineTask } from "howdah";
import { expect, test } from "vitest";

import { definedTasks, utilsFor } from "../support/application.ts";
import { startNode } from "../support/nodes.ts";
import { peakConcurrency, testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { depthOf } from "./support.ts";

const jobsOf = (name, count, more = {}) => times(count, () => ({ task: "fair", name, ...more }));

async function start(queue, options = {}, policy = {}) {
  const taskDirectory = definedTasks({ fair: { fairBy: "name", ...policy }, plain: {} });
  // Paused until the index is there, which a slow machine may not build within the node's start.
  const utils = await utilsFor(queue);
  await utils.pause({ task: "fair" });
  const node = await startNode(queue, { taskDirectory, ...options });
  await until(() =>
    queue.count(`pg_index join pg_class on oid = indexrelid where indisvalid
    and relnamespace = '@schema'::regnamespace and relname ~ '^howdah_jobs_by_key'`),
  );
  return {
    node,
    go: () => utils.resume({ task: "fair" }),
    pause: () => utils.pause({ task: "fair" }),
  };
}

/** The greatest lead, in jobs started, that one key ever had over another that was still waiting. */
function greatestLead(names, sizes) {
  const started = Object.fromEntries(Object.keys(sizes).map((name) => [name, 0]));
  let lead = 0;
  for (const name of names) {
    started[name] += 1;
    const waiting = Object.keys(sizes).filter((other) => started[other] < sizes[other]);
    lead = Math.max(lead, ...waiting.map((other) => started[name] - started[other]));
  }
  return lead;
}

test("keys with waiting jobs take turns, whatever their backlogs", async () => {
  const queue = await testQueue();
  const { go, pause } = await start(queue);
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.constantFrom(1, 2, 7, 40, 150), { minLength: 2, maxLength: 6 }),
      async (counts) => {
        const before = queue.names("start").length;
        const sizes = Object.fromEntries(counts.map((count, n) => [`tenant ${n}`, count]));
        await pause();
        await queue.add(Object.entries(sizes).flatMap(([name, count]) => jobsOf(name, count)));
        await go();
        await queue.drained();
        expect(greatestLead(queue.names("start").slice(before), sizes)).toBeLessThanOrEqual(2);
      },
    ),
    { numRuns: 6, examples: [[[40, 150, 1, 1, 1, 1]]] },
  );
});

test.each([
  ["plain jobs", () => ({})],
  ["jobs with one attempt", () => ({ maxAttempts: 1 })],
  ["jobs with keys", (n) => ({ key: `key ${n}` })],
  ["jobs in a named queue each", (n) => ({ queue: `queue ${n}` })],
])("one tenant's job does not wait behind another's backlog of %s", async (_kind, specOf) => {
  const queue = await testQueue();
  const { go } = await start(queue, { concurrency: 4 });
  await queue.add(
    times(3_000, (n) => ({ task: "fair", name: "greedy", sleepMs: 20, ...specOf(n) })),
    { task: "fair", name: "modest", ...specOf(-1) },
  );
  await go();
  await queue.seen("start", "modest");
  expect(queue.names("start").indexOf("modest")).toBeLessThan(8);
});

test("a tenant that is alone gets every slot, and the depth counts all its jobs", async () => {
  const queue = await testQueue();
  const { go } = await start(queue, { concurrency: 8 });
  await queue.add(jobsOf("alone", 500, { waitFor: "never", heedsAbort: true }));
  await go();
  await queue.seen("start", "alone", 8);
  expect(await depthOf(queue)).toBe(500);
});

test("priorities come before turns, and a key's own jobs and a named queue's keep their order", async () => {
  const queue = await testQueue();
  const { go } = await start(queue);
  const added = await queue.add(
    jobsOf("late", 5, { priority: 1 }),
    jobsOf("a", 30),
    jobsOf("b", 30),
    times(30, (n) => ({ task: "fair", name: `queued ${n % 4}`, queue: "q" })),
  );
  await go();
  await queue.drained();
  const unqueued = queue.names("start").filter((name) => !name.startsWith("queued"));
  expect(unqueued.slice(-5)).toEqual(times(5, () => "late"));
  for (const group of [/^a/, /^b/, /^queued/]) {
    expect(
      queue
        .journal("start")
        .filter(({ name }) => group.test(name))
        .map(({ id }) => id),
    ).toEqual(added.filter(({ payload }) => group.test(payload.name)).map(({ id }) => id));
  }
});

test("turns and a cap for the whole task hold together", async () => {
  const queue = await testQueue();
  const { go } = await start(queue, { concurrency: 8 }, { concurrency: 2 });
  await queue.add(jobsOf("greedy", 150, { sleepMs: 3 }), jobsOf("modest", 3, { sleepMs: 3 }));
  await go();
  await queue.drained();
  expect(queue.names("start").lastIndexOf("modest")).toBeLessThan(15);
  expect(peakConcurrency(queue.journal())).toBe(2);
});

test("under a cap of one, every one of many tenants has a turn in each round", async () => {
  const queue = await testQueue();
  const { go } = await start(queue, { concurrency: 20 }, { concurrency: 1 });
  const sizes = Object.fromEntries(times(20, (n) => [`tenant ${n}`, 6]));
  await queue.add(Object.keys(sizes).flatMap((name) => jobsOf(name, 6)));
  await go();
  await queue.drained();
  expect(greatestLead(queue.names("start"), sizes)).toBeLessThanOrEqual(2);
});

test.each([
  ["a forbidden flag", {}, { flags: ["forbidden"] }],
  ["a paused queue", { queue: "greedy" }, { queue: "paused" }],
])("keys that wait on %s do not stop the turns", async (_cause, lane, blocked) => {
  const queue = await testQueue();
  await (await utilsFor(queue)).pause({ queue: "paused" });
  const { go } = await start(queue, { forbiddenFlags: ["forbidden"] });
  await queue.add(
    jobsOf("greedy", 500, { sleepMs: 60, ...lane }),
    times(30, (n) => ({ task: "fair", name: `blocked ${n}`, ...blocked })),
    jobsOf("modest", 1, { queue: lane.queue && "modest" }),
  );
  await go();
  await queue.seen("start", "modest");
  expect(queue.names("start").indexOf("modest")).toBeLessThan(4);
});

test("any payload has a key, and those without the field share one", async () => {
  const queue = await testQueue();
  const { go } = await start(queue);
  const utils = await utilsFor(queue);
  const names = [undefined, null, "", 7, [1], { a: 1 }, "nul \0 \ud800", "x".repeat(20_000)];
  for (const name of names) await utils.addJob("fair", queue.acting({ name }));
  for (const payload of ["3", '"text"', "[]", "null"]) {
    await queue.query("select @schema.add_job('fair', $1, run_at => 'infinity')", [payload]);
  }
  await go();
  await queue.seen("end", undefined, names.length);
});

test("fairBy must be a path", () => {
  for (const fairBy of ["", 3, "a..b"]) {
    expect(() => defineTask("fair", { fairBy, run() {} })).toThrow(/fairBy/);
  }
});
