// What a lease costs, counted in buffers read. The tables are analysed, and the plans cached, while
// they are empty: a queue's statistics are always stale.
import { expect, onTestFinished, test } from "vitest";

import { testQueue } from "../support/queue.ts";

const BLOCKERS = 30_000;
const BATCH = 50;
const FRONT = [null, null];
/** Where a lease ended: the priority and run_at of its last job. */
const bookmarkOf = ({ records }) => [5, 9].map((field) => records.at(-1).split("\x1f")[field]);

async function meter() {
  const queue = await testQueue();
  const client = await queue.pool.connect();
  onTestFinished(() => client.release(true));
  const sql = async (text, values?) => (await client.query(queue.render(text), values)).rows;
  await sql(`
    alter table @schema._private_jobs set (autovacuum_enabled = off);
    alter table @schema._private_job_queues set (autovacuum_enabled = off);
    insert into @schema._private_tasks (identifier) values ('mine'), ('theirs');
    analyze @schema._private_jobs, @schema._private_job_queues`);

  const LEASE = `select @schema.howdah_lease(row('node', null, '{1}', ${BATCH}, 24, ${BATCH},
                   1e7, 1e6, null, false, null, null, $1, $2, '{}', null, null, null)::@schema.howdah_lease_request) as line`;
  const lease = async (bookmark = FRONT) => {
    const lines = (await sql(LEASE, bookmark)).map(({ line }) => line);
    return { ...JSON.parse(lines.pop()), records: lines };
  };
  // Only the schema's own: another test's DDL can make this session read the catalog afresh at any time.
  const fetched = async () => {
    const [{ sum }] = await sql(
      "select sum(pg_stat_get_xact_blocks_fetched(oid)) from pg_class where relnamespace = $1::regnamespace",
      [queue.quoted],
    );
    return Number(sum);
  };
  const buffersOf = async (statement, values?) => {
    await sql("begin");
    const before = await fetched();
    await sql(statement, values);
    const after = await fetched();
    await sql("commit");
    return after - before;
  };
  const insert = (count, { task = 1, queueId = "null", priority = 0, runAt = "now()" } = {}) =>
    sql(`insert into @schema._private_jobs (task_id, job_queue_id, priority, run_at)
         select ${task}, ${queueId}, ${priority}, ${runAt} from generate_series(1, ${count}) as n`);
  const addQueues = (count, lockedBy = null) =>
    sql(
      `insert into @schema._private_job_queues (queue_name, locked_by, locked_at)
       select gen.random, $2, case when $2::text is not null then now() end
       from (select random()::text from generate_series(1, $1)) as gen`,
      [count, lockedBy],
    );
  const settle = (measure = sql, queueIds = "{1,2,3,4,5,6,7,8,9,10}") =>
    sql("select array(select id from @schema._private_jobs where locked_by = 'node') as ids").then(
      ([{ ids }]) =>
        measure(
          `select @schema.howdah_settle('node', 9e15::bigint, $1, '{}',
             $2, false, false, null)`,
          [ids, queueIds],
        ),
    );

  /** Adds a batch of runnable jobs, and returns the buffers that leasing and settling them read. */
  async function cost(shape, bookmark = FRONT) {
    await insert(BATCH, shape);
    const leasing = await buffersOf(LEASE, bookmark);
    expect(await queue.count("@schema._private_jobs where locked_by = 'node'")).toBe(BATCH);
    return leasing + (await settle(buffersOf, shape.queueId ? undefined : "{}"));
  }

  await addQueues(10);
  return { queue, sql, lease, insert, addQueues, settle, cost };
}

const BLOCKED = {
  "idle named queues": (m) => m.addQueues(BLOCKERS),
  "jobs of another task": (m) => m.insert(BLOCKERS, { task: 2, runAt: "'2020-01-01'" }),
  "jobs of another task, each in its queue": async (m) => {
    await m.addQueues(BLOCKERS);
    await m.insert(BLOCKERS, { task: 2, queueId: "10 + n", runAt: "'2020-01-01'" });
  },
  "future jobs at better priorities": (m) =>
    m.insert(BLOCKERS, { priority: "-1 - n % 5", runAt: "now() + interval '1 day'" }),
  "jobs of locked queues": async (m) => {
    await m.addQueues(5, "someone");
    await m.insert(BLOCKERS, { queueId: "11 + n % 5", runAt: "'2020-01-01'" });
  },
};
const SHAPES = { "without a queue": {}, "in named queues": { queueId: "1 + n % 10" } };

const cases = Object.keys(BLOCKED).flatMap((kind) =>
  Object.keys(SHAPES).map((shape) => [shape, kind]),
);

test.each(cases)("jobs %s cost about the same behind 30,000 %s", async (shape, kind) => {
  const m = await meter();
  await m.cost(SHAPES[shape]);
  const alone = await m.cost(SHAPES[shape]);
  await BLOCKED[kind](m);
  // Deeper indexes alone add a half; reading the blockers would add tens of thousands.
  expect(await m.cost(SHAPES[shape])).toBeLessThan(2 * alone + 150);
});

test("with an old snapshot held open, a lease from a bookmark does not read finished jobs", async () => {
  const m = await meter();
  await m.cost({});
  const alone = await m.cost({});
  const holder = await m.queue.pool.connect();
  onTestFinished(() => holder.release(true));
  await holder.query("begin isolation level repeatable read; select");

  await m.insert(BLOCKERS, { runAt: "now() - random() * interval '1 hour'" });
  await m.sql("delete from @schema._private_jobs");
  await m.insert(BATCH);
  const bookmark = bookmarkOf(await m.lease());
  await m.settle();
  expect(await m.cost({}, bookmark)).toBeLessThan(2 * alone);
  expect(await m.cost({})).toBeGreaterThan(10 * alone);
});

test("a lease from a bookmark takes better priorities first, and says that more may remain", async () => {
  const m = await meter();
  await m.insert(BATCH + 5);
  const bookmark = bookmarkOf(await m.lease());
  await m.insert(1, { priority: -1 });
  await m.insert(1, { runAt: "'2020-01-01'" });
  const idsOf = ({ records }) => records.map((record) => parseInt(record));

  const resumed = await m.lease(bookmark);
  expect(idsOf(resumed)).toEqual([56, 51, 52, 53, 54, 55]);
  expect(resumed).toMatchObject({ rest: "more" });
  expect(idsOf(await m.lease())).toEqual([57]);
});

test("the plain lease needs none of Howdah's indexes", async () => {
  const m = await meter();
  await m.cost({});
  const alone = await m.cost({});
  await m.sql(`drop index @schema.howdah_jobs_by_task, @schema.howdah_jobs_by_queue,
               @schema.howdah_jobs_locked, @schema.howdah_jobs_exhausted`);
  await m.insert(BLOCKERS, { runAt: "now() + interval '1 day'" });
  expect(await m.cost({})).toBeLessThan(2 * alone);
});
