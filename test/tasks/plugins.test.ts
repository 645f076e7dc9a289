import { readFileSync } from "node:fs";
import { join } from "node:path";

import { describe, expect, test } from "vitest";

import { application, utilsFor } from "../support/application.ts";
import { MODES, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const OBSERVERS = [
  ...["onInit", "onStart", "onShutdown", "onCronTick", "onCronSchedule"],
  ...["onJobFetch", "onJobStart", "onJobSuccess", "onJobFailure", "onJobPermanentFailure"],
];
const observing = (name, observe) => ({
  name,
  ...Object.fromEntries(OBSERVERS.map((hook) => [hook, (event) => observe(hook, event)])),
});

const interceptor = (name) => `
  import { SnoozeError } from "howdah";
  export default {
    name: "${name}",
    beforeJob({ job, logger }) {
      logger.info("before ${name}");
      return job.payload.decision;
    },
    aroundJob: async (_, next) => "${name}(" + (await next()) + ")",
    afterJob({ job: { payload }, logger }, outcome) {
      logger.info("after ${name}");
      if (payload.forgive && outcome.status === "failure") return { status: "success", result: "forgiven" };
      if (payload.snooze) return { status: "failure", error: new SnoozeError("1h") };
    },
  };`;

describe.each(MODES)("$mode", ({ threads }) => {
  test("observers hear of everything in order, and a broken one harms nothing", async () => {
    const db = await testQueue();
    const heard = [];
    const plugins = [
      observing("throws", () => undefined.broken),
      observing("listens", (hook, event) => heard.push({ hook, ...event })),
      observing("rejects", () => Promise.reject(new Error("broken"))),
    ];
    const node = await startNode(db, { threads, plugins });
    await db.add({ sleepMs: 20 });
    await db.drained();
    const utils = await utilsFor(db);
    const spec = { maxAttempts: 2, backoff: { type: "fixed", delay: 0 } };
    const { id } = await utils.addJob("act", db.acting({ fault: "throw" }), spec);
    await expect(utils.waitForJob(id)).rejects.toThrow();
    await node.stop();

    const attempt = ["onJobFetch", "onJobStart"];
    expect(heard.map(({ hook }) => hook)).toEqual([
      ...["onInit", "onStart", ...attempt, "onJobSuccess", ...attempt, "onJobFailure"],
      ...[...attempt, "onJobFailure", "onJobPermanentFailure", "onShutdown"],
    ]);
    expect(heard[4].durationMs).toBeGreaterThan(15);
    expect(heard.filter(({ hook }) => hook === "onJobFailure")).toMatchObject([
      { willRetry: true, job: { id, attempts: 1 }, error: { message: "thrown on purpose" } },
      { willRetry: false, job: { id, attempts: 2 } },
    ]);
    expect(node.logged(/^The plugin "(throws|rejects)" failed in/)).toHaveLength(2 * heard.length);
  });

  test("interceptors wrap, skip, fail and overrule a job", async () => {
    const db = await testQueue();
    const utils = await utilsFor(db);
    const folder = application({
      "a.mjs": interceptor("a"),
      "b.ts": interceptor("b"),
      "tasks/work.mjs": `export default ({ fail }) => fail ? Promise.reject(new Error("no")) : "work"`,
    });
    const node = await startNode(db, {
      threads,
      keepCompleted: "1h",
      taskDirectory: join(folder, "tasks"),
      plugins: [join(folder, "a.mjs"), join(folder, "b.ts")],
    });
    const add = (payload) => utils.addJob("work", payload, { maxAttempts: 1 });
    const resultOf = async (payload) => utils.waitForJob((await add(payload)).id);

    expect(await resultOf({})).toBe("a(b(work))");
    const calls = node.logged(/^(before|after) /).map((log) => log.message);
    expect(calls).toEqual(["before a", "before b", "after a", "after b"]);
    expect(await resultOf({ fail: true, decision: { action: "skip" } })).toBeUndefined();
    await expect(resultOf({ decision: { action: "fail", error: "veto" } })).rejects.toThrow("veto");
    expect(await resultOf({ fail: true, forgive: true })).toBe("forgiven");
    const { id } = await add({ snooze: true });
    await until(async () => (await utils.getJob(id)).state === "scheduled");
  });

  test("the setup module makes one context for each thread, and disposes of it", async () => {
    const db = await testQueue();
    const folder = application({
      log: "",
      "setup.mjs": `
        import { appendFileSync } from "node:fs";
        import { threadId } from "node:worker_threads";
        const note = (line) => appendFileSync(new URL("log", import.meta.url), line + "\\n");
        export default async () => (note("made"), { threadId });
        export const teardown = async (context) => note(context.threadId === threadId && "disposed");`,
      "tasks/check.mjs": `
        import assert from "node:assert";
        import { threadId } from "node:worker_threads";
        export default (_, { context }) => assert.equal(context.threadId, threadId);`,
    });
    const node = await startNode(db, {
      threads,
      concurrency: 4,
      taskDirectory: join(folder, "tasks"),
      setup: join(folder, "setup.mjs"),
    });
    const log = () => readFileSync(join(folder, "log"), "utf8").trim().split("\n");
    await db.add(times(50, () => ({ task: "check" })));
    await db.drained();
    const each = (line) => times(threads || 1, () => line);
    await until(() => log().length === each("made").length);
    await node.stop();
    expect(log()).toEqual([...each("made"), ...each("disposed")]);
  });

  test("a setup module that fails stops the start", async () => {
    const folder = application({
      "setup.mjs": `export default () => { throw new Error("no key") }`,
    });
    const starting = startNode(await testQueue(), { threads, setup: join(folder, "setup.mjs") });
    await expect(starting).rejects.toThrow(/setup\.mjs failed: no key/);
  });
});

test("inline, the context may be passed directly", async () => {
  const db = await testQueue();
  const context = { calls: 0 };
  await startNode(db, { context, taskList: { count: (_, helpers) => helpers.context.calls++ } });
  await db.add({ task: "count" });
  await db.drained();
  expect(context.calls).toBe(1);
});

test("every node's observers see a cron tick, and one node's its job", async () => {
  const db = await testQueue();
  const heard = [];
  const plugins = [
    observing("cron", (hook, event) => event.tick && heard.push({ hook, ...event })),
  ];
  const options = { plugins, crontab: "* * * * * * beat", taskList: { beat() {} } };
  const nodes = [await startNode(db, options), await startNode(db, options)];
  const ofTick = (hook, tick) => heard.filter((each) => each.hook === hook && +each.tick === +tick);
  const { tick } = await until(() => heard.find((each) => ofTick("onCronTick", each.tick)[1]));
  await until(() => heard.some((each) => each.tick > tick));
  await Promise.all(nodes.map((node) => node.stop()));
  expect(ofTick("onCronSchedule", tick)).toMatchObject([{ task: "beat", identifier: "beat" }]);
});

test.each([
  [{ plugins: [{ name: "p", onJobSucess() {} }] }, /unknown hook "onJobSucess".*onJobSuccess/],
  [{ plugins: [{ onStart() {} }] }, /must be an object with a name/],
  [{ plugins: [{ name: "p", beforeJob() {} }], threads: 1 }, /give the path of its module/],
  [{ context: {}, threads: 1 }, /use a setup module/],
])("what cannot work is refused: %j", async (options, message) => {
  await expect(startNode(await testQueue(), options)).rejects.toThrow(message);
});
