import { once } from "node:events";
import { createServer } from "node:http";

import { makeAdminHandler } from "howdah";
import { expect, onTestFinished, test } from "vitest";

import { proxied } from "../support/network.ts";
import { startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";

const TOKENS = { adminToken: "full-access", adminReadOnlyToken: "looking-only" };

function clientFor(url) {
  return async (request, body?, token = TOKENS.adminToken) => {
    const [method, path] = request.split(" ");
    const response = await fetch(`${url}/api${path}`, {
      method,
      headers: {
        authorization: `Bearer ${token}`,
        ...(body && { "content-type": "application/json" }),
      },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    return { status: response.status, ...(await response.json()) };
  };
}

async function serve(db, options = {}) {
  const node = await startNode(db, { http: "127.0.0.1:0", taskList: {}, ...TOKENS, ...options });
  const { url } = node.logged(/Serving HTTP/)[0].meta;
  return { node, url, call: clientFor(url) };
}

test("a service adds a job, follows its progress, and reads its result", async () => {
  const queue = await testQueue();
  const held = gate();
  const double = async ({ n }, { progress }) => {
    await progress({ percent: 50 });
    await held.opened;
    return { doubled: n * 2 };
  };
  const { call } = await serve(queue, { taskList: { double }, keepCompleted: "1h" });
  const added = await call("POST /jobs", { task: "double", payload: { n: 21 }, priority: "high" });
  expect(added).toEqual({ status: 202, id: "1" });

  await until(async () => (await call("GET /jobs/1")).progress);
  expect(await call("GET /jobs/1")).toMatchObject({
    state: "running",
    priority: -5,
    progress: { percent: 50 },
  });
  expect(await call("POST /jobs/1/retry")).toMatchObject({ status: 409 });
  held.open();
  await until(async () => (await call("GET /jobs/1")).state === "completed");
  expect((await call("GET /jobs/1")).result).toEqual({ doubled: 42 });
  expect(await call("POST /jobs/1/cancel")).toMatchObject({ status: 409 });
  await until(async () =>
    (await call("GET /activity")).samples.some((each) => each.completed === 1),
  );
});

test("it wants its token, and names what is wrong with a request", async () => {
  const queue = await testQueue();
  const { call, url, node } = await serve(queue);
  expect((await fetch(`${url}/api/tasks`)).status).toBe(401);
  expect(await call("GET /openapi.json", undefined, "wrong")).toMatchObject({ status: 401 });
  expect(await call("GET /session", undefined, "looking-only")).toMatchObject({ readOnly: true });
  expect(await call("POST /jobs", { task: "t" }, "looking-only")).toMatchObject({ status: 403 });

  for (const [body, field] of [
    [{}, "task"],
    [{ task: 5 }, "task"],
    [{ task: "a\0" }, "task"],
    [{ task: "t", runAt: "soon" }, "runAt"],
    [{ task: "t", priority: 1e6 }, "priority"],
    [{ task: "t", flags: ["a", 1] }, "flags.1"],
    [{ task: "t", maxAtempts: 1 }, "maxAtempts"],
    ["[]", "body"],
  ]) {
    expect(await call("POST /jobs", body)).toMatchObject({ status: 400, field });
  }
  expect(await call("POST /jobs", { task: "t", backoff: "quick" })).toMatchObject({
    status: 400,
    error: expect.stringMatching(/backoff must be one of/),
  });
  expect((await call("POST /jobs", "{")).status).toBe(400);
  expect((await call("POST /jobs", { task: "t", payload: "x".repeat(1_100_000) })).status).toBe(
    413,
  );
  expect(await call("GET /jobs?limit=0")).toMatchObject({ status: 400, field: "limit" });
  for (const path of ["/jobs?cursor=x", "/jobs/9999999999999999999", "/queues?cursor=-1"]) {
    expect((await call(`GET ${path}`)).status).toBe(400);
  }
  expect((await call("GET /jobs/77")).status).toBe(404);
  expect((await call("POST /dead-letters/delete", {})).status).toBe(400);
  expect(await queue.jobs()).toEqual([]);
  expect(JSON.stringify(node.logs)).not.toContain("full-access");

  const { paths, openapi } = await call("GET /openapi.json");
  expect(openapi).toMatch(/^3/);
  expect(paths["/api/jobs"].post.requestBody.content["application/json"].schema.required).toEqual([
    "task",
  ]);
  expect(
    paths["/api/jobs/{id}"].get.responses[200].content["application/json"].schema.properties,
  ).toHaveProperty("state");
});

test("without a token there is no API and no dashboard", async () => {
  const { url } = await serve(await testQueue(), {
    adminToken: undefined,
    adminReadOnlyToken: undefined,
  });
  for (const path of ["/", "/api/tasks"]) expect((await fetch(url + path)).status).toBe(404);
});

test("it answers 503 while the database is away", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  const { call } = await serve(db);
  proxy.redirect(undefined);
  expect((await call("POST /jobs", { task: "t" })).status).toBe(503);
  expect((await call("GET /overview")).status).toBe(503);
  proxy.redirect(queue.connectionString);
  expect((await call("GET /overview")).status).toBe(200);
});

test("jobs are listed by state, task and queue, in pages that miss and repeat nothing", async () => {
  const queue = await testQueue();
  const spec = (n) => ({
    task: `t${n % 2}`,
    priority: n % 3,
    queue: n % 5 === 0 ? "q" : undefined,
    runAt: n % 4 === 3 ? "2999-01-01" : undefined,
  });
  const rows = await queue.add(times(40, spec));
  await queue.query(`update @schema._private_jobs set locked_at = now(), locked_by = 'pool-1' where id = 1;
                     update @schema._private_jobs set attempts = 25 where id in (2, 3)`);
  const { call } = await serve(queue);
  const idsOf = async (query) => {
    const ids = [];
    for (let cursor = ""; cursor !== undefined;) {
      const { jobs, next } = await call(`GET /jobs?limit=4&${query}${cursor}`);
      ids.push(...jobs.map((job) => Number(job.id)));
      cursor = next === null ? undefined : `&cursor=${next}`;
    }
    return ids;
  };
  const waiting = (matches) =>
    rows
      .slice(3)
      .filter(matches)
      .sort((a, b) => a.priority - b.priority)
      .map((row) => Number(row.id));
  const isDue = (row) => row.run_at < new Date();

  expect(await idsOf("")).toEqual(times(40, (n) => 40 - n));
  expect(await idsOf("task=t1")).toEqual(times(20, (n) => 40 - 2 * n));
  expect(await idsOf("state=queued")).toEqual(waiting(isDue));
  expect(await idsOf("state=scheduled")).toEqual(waiting((row) => !isDue(row)));
  expect(await idsOf("state=queued&task=t0")).toEqual(
    waiting((row) => isDue(row) && row.id % 2 === 1),
  );
  expect(await idsOf("state=queued&queueName=q")).toEqual(
    waiting((row) => isDue(row) && row.job_queue_id),
  );
  expect(await idsOf("state=running")).toEqual([1]);
  expect(await idsOf("state=failed")).toEqual([3, 2]);
  expect(await idsOf("task=unknown")).toEqual([]);

  expect(await call("GET /overview")).toMatchObject({
    tasks: [
      { task: "t0", queued: 18, scheduled: 0, running: 1, failed: 1, paused: false },
      { task: "t1", queued: 9, scheduled: 10, running: 0, failed: 1 },
    ],
    nodes: [
      { kind: "howdah", alive: true, slots: 1 },
      { kind: "stock", id: "pool-1", lockedJobs: 1 },
    ],
  });
  expect((await call("GET /queues")).queues).toMatchObject([
    { name: "q", waiting: 7, paused: false },
  ]);
});

test("an operator mends things: retry, cancel, dead letters, pauses, locks and schedules", async () => {
  const queue = await testQueue();
  let isBroken = true;
  const work = () => {
    if (isBroken) throw new Error("Upstream is down");
  };
  await queue.add(
    times(4, () => ({ task: "work", maxAttempts: 1 })),
    { task: "other" },
  );
  await queue.query(
    "update @schema._private_jobs set locked_at = now(), locked_by = 'pool/1' where id = 5",
  );
  const { call } = await serve(queue, {
    taskList: { work },
    deadLetter: true,
    crontab: "0 4 * * * nightly",
  });
  await until(async () => (await call("GET /dead-letters/stats")).stats[0]?.count === 4);
  expect((await call("GET /dead-letters?error=upstream&limit=3")).jobs).toHaveLength(3);
  isBroken = false;

  expect(await call("POST /pause", { task: "work" })).toMatchObject({ changed: true });
  expect(await call("POST /dead-letters/requeue", { all: true, dryRun: true })).toMatchObject({
    count: 4,
  });
  expect(await call("DELETE /dead-letters/1")).toMatchObject({ count: 1 });
  expect(await call("POST /jobs/2/retry")).toMatchObject({ result: "requeued" });
  expect(await call("POST /dead-letters/requeue", { task: "work" })).toMatchObject({ count: 2 });
  expect((await call("POST /dead-letters/2/requeue")).status).toBe(404);
  expect(await call("POST /jobs/3/cancel")).toMatchObject({ result: "cancelled" });
  expect((await call("GET /jobs?state=cancelled")).jobs).toMatchObject([{ id: "3" }]);
  expect((await call("GET /pauses")).pauses).toMatchObject([{ kind: "task", name: "work" }]);
  await call("POST /resume", { task: "work" });
  await until(async () => (await queue.jobs()).length === 1);

  const [own] = (await call("GET /nodes")).nodes;
  expect((await call(`POST /nodes/${own.id}/unlock`)).status).toBe(409);
  expect(await call("POST /nodes/pool%2F1/unlock")).toMatchObject({ unlockedJobs: 1 });
  expect(await queue.locks()).toBe(0);

  expect((await call("PUT /schedules/s", { task: "work", match: "61 * * * *" })).status).toBe(400);
  await call("PUT /schedules/s", { task: "work", match: "0 0 1 1 *" });
  expect((await call("GET /schedules")).schedules).toMatchObject([
    { identifier: "s", source: "stored", nextTick: expect.stringMatching(/-01-01T00:00/) },
    { identifier: "nightly", source: "crontab", nextTick: expect.stringMatching(/T04:00/) },
  ]);
  expect((await call("DELETE /schedules/s")).status).toBe(200);
  expect((await call("DELETE /schedules/s")).status).toBe(404);
});

test("admin queries that hang use three connections, and leave the leasing alone", async () => {
  const queue = await testQueue();
  const { call } = await serve(queue, { taskList: { work() {} } });
  const locker = await queue.pool.connect();
  await locker.query(`begin; lock table ${queue.quoted}.howdah_dead_letters`);
  const calls = times(10, () => call("GET /dead-letters"));
  const waiting = async () =>
    (await queue.connections()).filter(
      ({ state, query }) => state === "active" && /"dead"|'dead'/.test(query),
    );
  await until(async () => (await waiting()).length === 3);
  await queue.add(times(100, () => ({ task: "work" })));
  await queue.drained();
  expect(await waiting()).toHaveLength(3);
  await locker.query("commit");
  locker.release();
  await Promise.all(calls);
});

test("it can be mounted under a path of an application's own server", async () => {
  const queue = await testQueue();
  await expect(makeAdminHandler(queue.options)).rejects.toThrow(/needs adminToken/);
  const handler = await makeAdminHandler({ ...queue.options, ...TOKENS, basePath: "/ops/queue" });
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(async () => {
    server.closeAllConnections();
    await Promise.all([once(server.close(), "close"), handler.release()]);
  });

  const url = `http://127.0.0.1:${server.address().port}/ops/queue`;
  expect(await clientFor(url)("POST /jobs", { task: "t" })).toEqual({ status: 202, id: "1" });
  const page = await fetch(url);
  expect(page.url).toBe(`${url}/`);
  expect(page.headers.get("content-type")).toMatch(/text\/html/);
  expect(page.headers.get("content-security-policy")).toMatch(/^default-src 'none'/);
});
