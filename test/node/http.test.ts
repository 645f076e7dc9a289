import { describe, expect, onTestFinished, test } from "vitest";

import { uniqueName } from "../support/database.ts";
import { proxied } from "../support/network.ts";
import { startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

async function serve(db, options = {}) {
  const node = await startNode(db, { http: "127.0.0.1:0", ...options });
  const { url } = node.logged(/Serving HTTP/)[0].meta;
  const get = async (path) => {
    const response = await fetch(url + path, { signal: AbortSignal.timeout(5_000) });
    return { status: response.status, text: await response.text() };
  };
  const metrics = async () => {
    const lines = (await get("/metrics")).text.split("\n").filter((line) => /^howdah_/.test(line));
    return Object.fromEntries(
      lines.map((line) => /^(.*) (\S+)$/.exec(line)).map(([, k, v]) => [k, +v]),
    );
  };
  return Object.assign(node, { get, metrics });
}

test("metrics tell what happened, and answer while every thread is blocked", async () => {
  const queue = await testQueue();
  const node = await serve(queue, { threads: 2, concurrency: 5, crontab: "* * * * * * tick" });
  await queue.add(
    times(20, () => ({})),
    { fault: "exit", maxAttempts: 1, priority: 1, runAt: new Date(Date.now() + 500) },
  );
  await until(async () => (await node.metrics()).howdah_thread_restarts_total === 1);
  await queue.add({ fault: "throw" });
  await until(async () => (await node.metrics())['howdah_jobs_retried_total{task="act"}'] === 1);
  await queue.query("delete from @schema._private_jobs");
  await queue.add(times(2, () => ({ name: "blocker", spinUntil: "go" })));
  await queue.seen("start", "blocker", 2);
  await node.addJob("act", {}, { runAt: new Date(Date.now() - 90_000) });
  await until(async () => (await node.metrics())['howdah_cron_ticks_total{task="tick"}']);
  await until(async () => (await queue.locks()) === 2);
  await until(async () => (await node.metrics()).howdah_queue_depth === 3);

  const metrics = await node.metrics();
  expect(metrics).toMatchObject({
    'howdah_jobs_added_total{task="act"}': 1,
    'howdah_jobs_started_total{task="act"}': 24,
    'howdah_jobs_completed_total{task="act"}': 20,
    'howdah_jobs_failed_total{task="act"}': 1,
    'howdah_job_duration_seconds_count{task="act"}': 22,
    'howdah_job_wait_seconds_bucket{task="act",le="60"}': 24,
    'howdah_db_operation_errors_total{operation="lease"}': 0,
    howdah_jobs_recovered_total: 0,
    howdah_queue_depth: 3,
    howdah_ready: 1,
    howdah_slots: 5,
    howdah_slots_in_use: 2,
    howdah_threads: 2,
    howdah_threads_in_use: 2,
  });
  expect(metrics.howdah_oldest_due_job_age_seconds).toBeGreaterThanOrEqual(90);
  expect(await node.get("/healthz")).toEqual({ status: 200, text: "ok\n" });
  expect((await node.get("/elsewhere")).status).toBe(404);
});

test("a metric shows a transaction that holds an old snapshot", async () => {
  const queue = await testQueue();
  const node = await serve(queue);
  const holder = await queue.pool.connect();
  onTestFinished(() => holder.release(true));
  await holder.query("begin isolation level repeatable read; select");
  await until(async () => (await node.metrics()).howdah_oldest_transaction_age_seconds > 0.5);
});

test("without the database the node is alive, not ready, and gives no depth", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  const node = await serve(db, { leaseTimeout: "2s" });
  expect((await node.get("/readyz")).status).toBe(200);
  proxy.redirect(undefined);
  await until(async () => (await node.get("/readyz")).status === 503);
  expect((await node.get("/healthz")).status).toBe(200);
  await until(async () => !("howdah_queue_depth" in (await node.metrics())));
  await until(
    async () => (await node.metrics())['howdah_db_operation_errors_total{operation="heartbeat"}'],
  );

  proxy.redirect(queue.connectionString);
  await until(async () => (await node.get("/readyz")).status === 200);
  await until(async () => (await node.metrics()).howdah_queue_depth === 0);
});

test("readiness gives the cause when results are refused, and fails while draining", async () => {
  const queue = await testQueue();
  await queue.query(`
    create function @schema.refuse() returns trigger language plpgsql as $$ begin raise 'no deletes'; end $$;
    create trigger refuse before delete on @schema._private_jobs execute function @schema.refuse()`);
  const node = await serve(queue, { concurrency: 2 });
  await queue.add({}, { waitFor: "go" });
  await until(async () => /no deletes/.test((await node.get("/readyz")).text));
  await queue.query("drop trigger refuse on @schema._private_jobs");
  await until(async () => (await node.get("/readyz")).status === 200);

  const stopped = node.stop();
  expect(await node.get("/readyz")).toEqual({ status: 503, text: "The node is shutting down\n" });
  queue.open("go");
  await stopped;
  await expect(node.get("/healthz")).rejects.toThrow();
});

describe("howdah_queue_depth", () => {
  const depth = async (queue, args = "") =>
    (await queue.query(`select @schema.howdah_queue_depth(${args}) as depth`))[0].depth;

  test("counts due and running jobs, and each named queue once", async () => {
    const queue = await testQueue();
    expect(await depth(queue)).toBe(0);
    await queue.add(
      times(3, () => ({ task: "a" })),
      times(4, (n) => ({ task: "a", queue: "free", priority: n })),
      times(4, () => ({ task: "a", queue: "busy" })),
      { task: "b", queue: "busy", key: "running" },
      { task: "b", key: "last attempt" },
      { task: "b", key: "exhausted" },
      { task: "b", runAt: "2999-01-01" },
      { task: "b", runAt: "2999-01-01", queue: "later" },
    );
    await queue.query(`
      update @schema._private_jobs set locked_at = now() where key in ('running', 'last attempt');
      update @schema._private_jobs set attempts = 25 where key in ('exhausted', 'last attempt');
      update @schema._private_job_queues set locked_at = now() where queue_name = 'busy'`);
    expect(await depth(queue)).toBe(6);
    expect(await depth(queue, "'{a}'")).toBe(4);
    expect(await depth(queue, "'{b,unknown}'")).toBe(2);
    expect(await depth(queue, "'{}'")).toBe(0);
    expect(await depth(queue, "up_to => 5")).toBe(5);
  });

  test("reads a bounded amount, and a deep queue hides no other", async () => {
    const queue = await testQueue();
    const fill = () =>
      queue.query(`
      select count(*) from @schema.add_jobs(array(
        select row('a', null, case when n % 2 = 0 then 'deep' end,
                   case when n % 2 = 1 then now() + interval '1 day' end,
                   null, null, null, null)::@schema.job_spec
        from generate_series(1, 20000) as n))`);
    await fill();
    await queue.add(times(5, (n) => ({ task: "a", queue: `q${n}` })));
    expect(await depth(queue, "up_to => 100")).toBe(6);

    const client = await queue.pool.connect();
    onTestFinished(() => client.release());
    const explain = `explain (analyze, buffers, format json)
                     select ${queue.quoted}.howdah_queue_depth(up_to => 100)`;
    const buffers = async () => {
      await client.query(explain);
      const { Plan } = (await client.query(explain)).rows[0]["QUERY PLAN"][0];
      return Plan["Shared Hit Blocks"] + Plan["Shared Read Blocks"];
    };
    const before = await buffers();
    await Promise.all(times(3, fill));
    expect(await buffers()).toBeLessThan(before * 1.5);
  });

  test("gives a role that is granted only it the true number, and no payload", async () => {
    const queue = await testQueue();
    await queue.add({}, {});
    const role = uniqueName("scaler");
    await queue.query(`create role ${role}; grant usage on schema @schema to ${role}`);
    onTestFinished(() => queue.query(`drop owned by ${role}; drop role ${role}`));
    const as = async (sql) =>
      (
        await queue.pool.query(
          `set local role ${role}; ${queue.render(sql.replace("@", "@schema"))}`,
        )
      )[1].rows;

    await expect(as("select @.howdah_queue_depth()")).rejects.toThrow(/permission denied/);
    await queue.query(`grant execute on function @schema.howdah_queue_depth to ${role}`);
    expect(await as("select @.howdah_queue_depth() as depth")).toEqual([{ depth: 2 }]);
    for (const source of ["jobs", "_private_jobs", "howdah_due_jobs('{1}', false, 9)"]) {
      await expect(as(`select * from @.${source}`)).rejects.toThrow(/permission denied/);
    }
  });
});
