import fc from "fast-check";
import { describe, expect, test } from "vitest";

import { uniqueName } from "../support/database.ts";
import { until } from "../support/wait.ts";
import { addJob, addJobs, CLOSE_ID_GAP, quietly, send, step } from "./calls.ts";
import { openSession, ourInstall, stockInstall } from "./installs.ts";

const adders = {
  add_job: (one) => addJob(one),
  add_jobs: (one) => addJobs([one]),
};

const isBlocked = async (db, { pid }) =>
  (await db.query("select pg_blocking_pids($1) <> '{}' as blocked", [pid]))[0].blocked;

/**
 * Runs calls on empty tables and reports what each returned and left. They share a transaction, so
 * `now()` is one instant, and times are reported relative to it. Names stand in for task and queue
 * ids, which differ between installs.
 */
async function trace(session, calls) {
  await session.query("begin; alter table @schema._private_jobs alter id restart");
  const [{ now }] = await session.query("select now()");
  const seen: { result }[] = [];
  for (const call of calls) {
    // Ageing every row shows which ones the call touches.
    await session.query(`
      update @schema._private_jobs set created_at = '2000-01-01Z', updated_at = '2000-01-01Z';
      savepoint before_call`);
    const result = await send(session, call).catch(async ({ code }) => {
      await session.query("rollback to before_call");
      return code;
    });
    const jobs = await session.query("select * from @schema._private_jobs order by id");
    const queues = await session.query("select * from @schema._private_job_queues order by 2");
    const tasks = await session.query("select * from @schema._private_tasks");
    const readable = (field, value) => {
      if (field === "task_id") return tasks.find(({ id }) => id === value)?.identifier;
      if (field === "job_queue_id") return queues.find(({ id }) => id === value)?.queue_name;
      if (!field.endsWith("_at") || value === null) return value;
      const age = now - Date.parse(value);
      return Math.abs(age) < 86_400_000 ? age : value;
    };
    const locks = queues.map((queue) => ({ ...queue, id: undefined }));
    seen.push(JSON.parse(JSON.stringify({ result, jobs, locks }, readable)));
  }
  await session.query("rollback");
  return seen;
}

describe("like graphile-worker 0.18", () => {
  const bothSessions = async () => [
    await openSession(await ourInstall()),
    await openSession(await stockInstall()),
  ];

  test("random calls return the same rows and leave the same jobs", async () => {
    const [ourSession, stockSession] = await bothSessions();
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 30, size: "max" }), async (calls) => {
        const oneByOne = calls.map((call) =>
          "oneByOneSql" in call ? { ...call, sql: call.oneByOneSql } : call,
        );
        const [ours, stock] = await Promise.all([
          trace(ourSession, calls),
          trace(stockSession, oneByOne),
        ]);
        expect(ours).toEqual(stock);
      }),
      { numRuns: 80 },
    );
  });

  test("an add that does not notify does all else that add_job does", async () => {
    const [ourSession, stockSession] = await bothSessions();
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 30, size: "max" }), async (steps) => {
        const calls = steps.flatMap((call) => ("oneByOneSql" in call ? [] : [call, CLOSE_ID_GAP]));
        const [ours, stock] = await Promise.all([
          trace(ourSession, calls.map(quietly)),
          trace(stockSession, calls),
        ]);
        expect(ours).toEqual(stock);
      }),
      { numRuns: 40 },
    );
  });

  test("bad input raises the same error codes", async () => {
    const calls = [
      { identifier: null },
      { identifier: "t".repeat(129) },
      { identifier: "t", queue_name: "q".repeat(129) },
      { identifier: "t", job_key: "k".repeat(513) },
      { identifier: "t", job_key: "" },
      { identifier: "t", max_attempts: 0 },
      { identifier: "t", flags: [null] },
    ].flatMap((bad) => [addJob(bad), addJob(bad, "unsafe_dedupe"), addJobs([bad])]);
    calls.push(addJob({ identifier: "t", job_key: "k" }, "wrong"), {
      sql: "select @schema.add_job('t', priority => $1)",
      values: ["40000"],
    });
    const [ours, stock] = await Promise.all((await bothSessions()).map((s) => trace(s, calls)));
    for (const { result } of ours) expect(result).toBeTypeOf("string");
    expect(ours).toEqual(stock);
  });

  test("the same calls notify, with the same counts", async () => {
    const notifications = async (session) => {
      const payloads: { r; count }[] = [];
      session.client.on("notification", ({ processId, payload }) => {
        // Other tests share the channel.
        if (processId === session.pid) payloads.push(JSON.parse(payload));
      });
      await session.query('listen "jobs:insert"');
      await session.query(`
        select @schema.add_job('t');
        select @schema.add_job('t');
        select @schema.add_job('t', job_key => 'k', job_key_mode => 'unsafe_dedupe');
        select @schema.add_job('t', job_key => 'k', job_key_mode => 'unsafe_dedupe');
        select @schema.remove_job('k');
        select @schema.remove_job('k');
        select @schema.add_job('t', job_key => 'k');
        update @schema._private_jobs set locked_at = now(), locked_by = 'node' where key = 'k';
        select @schema.remove_job('k');
        select @schema.force_unlock_workers('{node}');
        select @schema.reschedule_jobs('{1}', now());
        select @schema.permanently_fail_jobs('{1}');
        select @schema.complete_jobs('{1}')`);
      await send(session, addJobs([{ identifier: "t" }, { identifier: "t", job_key: "k" }]));
      await send(session, addJobs(Array(3).fill({ identifier: "t" })));
      await until(() => payloads.at(-1)?.count === 3);
      return payloads.map((payload) => ({ ...payload, r: typeof payload.r }));
    };
    const [ours, stock] = await Promise.all((await bothSessions()).map(notifications));
    expect(ours).toEqual(stock);
  });
});

describe("batches", () => {
  test("a key twice in a batch equals two adds, and returns a row for each", async () => {
    const db = await ourInstall();
    const specs = [1, 2].map((n) => ({ identifier: "t", job_key: "k", payload: [n], priority: n }));
    const jobs = await send(db, addJobs(specs));
    expect(jobs).toMatchObject([
      { id: "1", payload: [1], priority: 1, revision: 0 },
      { id: "1", payload: [1, 2], priority: 2, revision: 1 },
    ]);
    expect(await db.jobs()).toEqual([jobs[1]]);
  });

  test.each([false, true])("rows and new ids follow the specs (keys: %s)", async (keyed) => {
    const db = await ourInstall();
    const specs = Array.from({ length: 2_000 }, (_, n) => ({
      identifier: `task${n % 7}`,
      payload: n,
      queue_name: `queue${n % 11}`,
      job_key: keyed && n % 3 ? String(2_000 - n) : null,
    }));
    const jobs = await send(db, addJobs(specs));
    expect(jobs.map(({ id, payload }) => [Number(id), payload])).toEqual(
      specs.map((_, n) => [n + 1, n]),
    );
  });

  test("an empty or null batch adds nothing", async () => {
    const db = await ourInstall();
    expect(await send(db, addJobs([]))).toEqual([]);
    expect(await db.query("select * from @schema.add_jobs(null)")).toEqual([]);
  });

  test("a role with rights on the tables but not the sequences can add by key", async () => {
    const db = await ourInstall();
    const session = await openSession(db);
    const role = uniqueName("producer");
    // Never committed, so the role does not outlive the test.
    await session.query(`
      begin;
      create role ${role} bypassrls;
      grant usage on schema @schema to ${role};
      grant all on all tables in schema @schema to ${role};
      set role ${role}`);
    const specs = ["b", "a", "b"].map((key) => ({ identifier: "t", job_key: key }));
    expect((await send(session, addJobs(specs))).map(({ id }) => id)).toEqual(["1", "2", "1"]);
  });

  test.each(["identifier", "queue_name", "job_key"])(
    "batches that name the same %s values in opposite orders do not deadlock",
    async (field) => {
      const db = await ourInstall();
      await send(db, addJob({ identifier: "t" }));
      const [holder, up, down] = await Promise.all([1, 2, 3].map(() => openSession(db)));
      const batch = (...names) =>
        addJobs(names.map((name) => ({ identifier: "t", [field]: name })));
      // Holding the middle name stops both batches halfway.
      await holder.query("begin");
      await send(holder, batch("b"));
      const added = Promise.all([send(up, batch("a", "b", "c")), send(down, batch("c", "b", "a"))]);
      await until(async () => (await isBlocked(db, up)) && isBlocked(db, down));
      await holder.query("commit");
      expect((await added).flat()).toHaveLength(6);
    },
  );
});

describe.each(Object.entries(adders))("%s", (_name, add) => {
  test("returns a new job when a node leases the key's job at the same moment", async () => {
    const db = await ourInstall();
    const [node, producer] = [await openSession(db), await openSession(db)];
    await send(db, add({ identifier: "t", job_key: "k", payload: "first" }));
    await node.query(`
      begin;
      update @schema._private_jobs set attempts = 1, locked_at = now(), locked_by = 'node'`);
    const added = send(producer, add({ identifier: "t", job_key: "k", payload: "last" }));
    await until(() => isBlocked(db, producer));
    await node.query("commit");

    expect(await added).toMatchObject([{ key: "k", payload: "last" }]);
    expect(await db.jobs()).toMatchObject([
      { key: null, payload: "first", locked_by: "node", attempts: 25 },
      { key: "k", payload: "last", is_available: true },
    ]);
  });

  test.each(["commit", "rollback"])(
    "finds its task and queue when a rival's first add of them ends in %s",
    async (ending) => {
      const db = await ourInstall();
      const [rival, producer] = [await openSession(db), await openSession(db)];
      // A new task and queue, then a new queue alone.
      for (const queue of ["first", "second"]) {
        await rival.query("begin");
        await send(rival, add({ identifier: "t", queue_name: queue }));
        const added = send(producer, add({ identifier: "t", queue_name: queue }));
        await until(() => isBlocked(db, producer));
        await rival.query(ending);
        const [{ id }] = await added;
        expect(await db.query("select * from @schema.jobs where id = $1", [id])).toMatchObject([
          { task_identifier: "t", queue_name: queue },
        ]);
      }
    },
  );

  test("draws no id for a known task or queue", async () => {
    const db = await ourInstall();
    const known = { identifier: "t", queue_name: "q" };
    await send(db, add(known));
    await db.query(`
      select setval(pg_get_serial_sequence('@schema._private_tasks', 'id'), 2147483647),
        setval(pg_get_serial_sequence('@schema._private_job_queues', 'id'), 2147483647)`);
    await send(db, add(known));
    await send(db, add({ ...known, job_key: "k" }));
    expect(await db.jobs()).toHaveLength(3);
  });

  test("fails, and does not spin, for a role that may insert tasks but not see them", async () => {
    const db = await ourInstall();
    const session = await openSession(db);
    const role = uniqueName("producer");
    await send(db, add({ identifier: "t" }));
    await session.query(`
      begin;
      create role ${role};
      grant usage on schema @schema to ${role};
      grant all on all tables in schema @schema to ${role};
      create policy blind on @schema._private_tasks for insert with check (true);
      set role ${role};
      set statement_timeout = '5s'`);
    await expect(send(session, add({ identifier: "t" }))).rejects.toMatchObject({ code: "42501" });
  });
});

test.each([
  "add_job('t', $1, job_key => 'k')",
  "add_jobs(array[('t', $1, null, null, null, 'k', null, null)::@schema.job_spec])",
])("array payloads are joined with their entries untouched: %s", async (call) => {
  const db = await ourInstall();
  const entries = [String.raw`"\u0000"`, '{"z":1e400,"a":1.0,"a":2}', "[]"];
  const payloads = [" [\n] ", `\n[${entries[0]}]\t`, "[ ]", ` [${entries[1]}]`, `[${entries[2]}]`];
  for (const payload of payloads) await db.query(`select @schema.${call}`, [payload]);
  expect(await db.query("select payload::text from @schema._private_jobs")).toEqual([
    { payload: `\n[${entries.join(", ")}]` },
  ]);
});

test("every function works on job ids above 2^31", async () => {
  const db = await ourInstall();
  await db.query("alter table @schema._private_jobs alter id restart with 9007199254740993");
  const ids = ["9007199254740993", "9007199254740994", "9007199254740995"];
  const idsOf = (jobs) => jobs.map(({ id }) => id).sort();
  await send(db, addJob({ identifier: "t" }));
  await send(db, addJobs([{ identifier: "t" }]));
  await send(db, addJobs([{ identifier: "t", job_key: "k" }]));
  for (const name of ["reschedule_jobs", "permanently_fail_jobs"]) {
    expect(idsOf(await db.query(`select * from @schema.${name}($1)`, [ids]))).toEqual(ids);
  }
  expect(idsOf(await db.query("select * from @schema.remove_job('k')"))).toEqual(ids.slice(2));
  const completed = await db.query("select * from @schema.complete_jobs($1)", [ids]);
  expect(idsOf(completed)).toEqual(ids.slice(0, 2));
});

test("plans made on empty tables read only a few rows of full ones", async () => {
  const db = await ourInstall();
  const session = await openSession(db);
  const callEverything = async () => {
    const keyed = { identifier: "t", queue_name: "q", job_key: "k" };
    for (const add of Object.values(adders)) {
      await send(session, add({ ...keyed, job_key: null }));
      const [{ id }] = await send(session, add(keyed));
      await session.query("select @schema.permanently_fail_jobs($1)", [[id]]);
      await send(session, add(keyed));
      await session.query("select @schema.reschedule_jobs($1)", [[id]]);
      await session.query("select @schema.complete_jobs($1)", [[id]]);
      await session.query("select @schema.remove_job('k')");
    }
  };
  const rowsRead = async () => {
    const [{ rows }] = await session.query(
      `select sum(pg_stat_get_xact_tuples_returned(oid))::int as rows
       from pg_class where relnamespace = $1::regnamespace`,
      [db.quoted],
    );
    return rows;
  };

  await session.query(
    "vacuum analyze @schema._private_jobs, @schema._private_job_queues, @schema._private_tasks",
  );
  await session.query("begin; set plan_cache_mode = force_generic_plan");
  await callEverything();
  const names = Array.from({ length: 3_000 }, (_, n) => `name${n}`);
  await send(
    session,
    addJobs(names.map((name) => ({ identifier: name, queue_name: name, job_key: name }))),
  );
  const before = await rowsRead();
  await callEverything();
  const read = (await rowsRead()) - before;
  expect(read).toBeGreaterThan(0);
  expect(read).toBeLessThan(500);
});
