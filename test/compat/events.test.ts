import { describe, expect, test } from "vitest";

import { heldTask, inHours, LIBRARIES, setUp } from "./subjects.ts";

const taskList = { idle() {} };

/** Checks that each of these events was emitted, and that they were first emitted in this order. */
function expectOrder(events, names) {
  expect([...new Set(events.names())].filter((name) => names.includes(name))).toEqual(names);
}

describe.each(LIBRARIES)("events of $name", (subject) => {
  test("as a runner starts", async () => {
    const t = await setUp(subject);
    const { events } = t;
    await t.run({ taskList, concurrency: 2, crontab: "0 0 1 1 * idle" });
    await events.seen("worker:getJob:empty");
    const listening = await events.seen("pool:listen:success");
    const cron = await events.seen("cron:started");

    expectOrder(events, ["cron:starting", "cron:started"]);
    expectOrder(events, ["pool:create", "pool:listen:connecting", "pool:listen:success"]);
    expectOrder(events, ["pool:create", "worker:create", "worker:getJob:start"]);
    expectOrder(events, ["worker:getJob:start", "worker:getJob:empty"]);

    const { ctx, workerPool } = await events.seen("pool:create");
    expect(ctx).toMatchObject({ workerSchema: t.schema, escapedWorkerSchema: t.quoted });
    expect(ctx.version).toEqual(expect.any(String));
    expect(ctx.events).toBe(events);
    expect(ctx.logger).toBeInstanceOf(subject.lib.Logger);
    expect(events.emitted.filter(({ payload }) => !payload.ctx)).toEqual([]);

    expect((await events.seen("pool:listen:connecting")).attempts).toBe(0);
    expect(listening.workerPool.id).toBe(workerPool.id);
    expect(listening.client.query).toBeTypeOf("function");
    expect(cron.start).toBeInstanceOf(Date);
    expect(cron.cron.promise).toBeInstanceOf(Promise);

    for (const { worker, tasks } of events.payloads("worker:create")) {
      expect(Object.keys(tasks)).toEqual(["idle"]);
      expect(worker.workerPool.id).toBe(workerPool.id);
      expect(worker.getActiveJob()).toBeNull();
    }
  });

  test("as a runner stops with a job in hand", async () => {
    const t = await setUp(subject);
    const { events } = t;
    const { task, started, finish } = heldTask();
    const runner = await t.run({ taskList: { task }, concurrency: 1 });
    await events.seen("pool:listen:success");
    await runner.addJob("task", {});
    await started;
    const stopping = runner.stop();
    await events.seen("pool:gracefulShutdown");
    finish();
    await stopping;

    const ending = ["pool:gracefulShutdown:complete", "pool:release"];
    expectOrder(events, [
      "stop",
      "pool:gracefulShutdown",
      "job:complete",
      "worker:stop",
      ...ending,
    ]);
    expectOrder(events, ["pool:gracefulShutdown", "worker:release", "worker:stop"]);
    expectOrder(events, ["pool:gracefulShutdown", "pool:listen:release", "pool:release"]);

    const { id } = (await events.seen("pool:create")).workerPool;
    for (const name of ["pool:gracefulShutdown", ...ending]) {
      const ids = events.payloads(name).map(({ pool, workerPool }) => [pool.id, workerPool.id]);
      expect(ids).toEqual([[id, id]]);
    }
    expect((await events.seen("pool:gracefulShutdown")).message).toEqual(expect.any(String));

    const workers = (name) => events.payloads(name).map(({ worker }) => worker.workerId);
    for (const name of ["job:start", "worker:release", "worker:stop"]) {
      expect(workers(name)).toEqual(workers("worker:create"));
    }
  });

  test("of runOnce", async () => {
    const t = await setUp(subject);
    await t.add("idle");
    await t.runOnce({ taskList, crontab: "* * * * * idle" });
    expectOrder(t.events, [
      "pool:create",
      "worker:create",
      "worker:getJob:start",
      "job:start",
      "job:complete",
      "worker:release",
      "worker:stop",
      "pool:release",
    ]);
    expectOrder(t.events, ["pool:gracefulShutdown", "pool:gracefulShutdown:complete"]);
    expect(t.events.names(/^(cron:|stop$)/)).toEqual([]);
  });

  test("of a notification", async () => {
    const t = await setUp(subject);
    await t.run({ taskList });
    await t.events.seen("pool:listen:success");
    await t.add("idle");
    const { message } = await t.events.seen("pool:listen:notification");
    expect(message.channel).toBe("jobs:insert");
    expect(JSON.parse(message.payload).count).toBe(1);
  });

  test("of a lost listening connection", async () => {
    const t = await setUp(subject);
    await t.run({ taskList });
    const { client } = await t.events.seen("pool:listen:success");
    await t.query("select pg_terminate_backend($1)", [client.processID]);
    expect((await t.events.seen("pool:listen:error")).error).toBeInstanceOf(Error);
    await t.events.seen("pool:listen:success", 2);
  });

  test("of the sweep that frees locks older than four hours", async () => {
    const t = await setUp(subject);
    const [stale, recent] = [await t.add("other"), await t.add("other")];
    const lock = "update @schema._private_jobs set locked_by = 'w', locked_at = $2 where id = $1";
    await t.query(lock, [stale.id, inHours(-5)]);
    await t.query(lock, [recent.id, inHours(-3)]);
    await t.run({ taskList, minResetLockedInterval: 10, maxResetLockedInterval: 30 });

    const { delay, workerPool } = await t.events.seen("resetLocked:success", 2);
    expectOrder(t.events, ["resetLocked:started", "resetLocked:success"]);
    expect(delay).toBeGreaterThanOrEqual(10);
    expect(delay).toBeLessThanOrEqual(30);
    expect(workerPool.id).toEqual(expect.any(String));
    expect((await t.jobs()).map((job) => job.locked_by)).toEqual([null, "w"]);
  });
});
