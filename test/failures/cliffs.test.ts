// Ordinary shapes of work that could each cost many times what they should. Counted, never timed.
import { expect, onTestFinished, test } from "vitest";

import { runOnce } from "../../src/index.ts";
import { RecordBuffers } from "../../src/coordinator/dispatch/record-buffers.ts";
import { quiet } from "../managed/support.ts";
import { tempFolder } from "../support/files.ts";
import { testQueue } from "../support/queue.ts";

async function meter() {
  const queue = await testQueue();
  const client = await queue.pool.connect();
  onTestFinished(() => client.release(true));
  const sql = async (text, values?) => (await client.query(queue.render(text), values)).rows;
  await sql("insert into @schema._private_tasks (identifier) values ('mine')");

  /** Returns the jobs leased, and by how much the lease raised a counter of this transaction. */
  async function lease(counter, { wanted = 50, byteRoom = 1e7 } = {}) {
    const read = async () => Number((await sql(`select (${counter}) as n`))[0].n);
    await sql("begin");
    const before = await read();
    const lines = await sql(
      `select @schema.howdah_lease(row('node', null, '{1}', $1, 24, 1, $2, 1e7, null, false, null, null,
         null, null, '{}', null, null, null)::@schema.howdah_lease_request)`,
      [wanted, byteRoom],
    );
    const counted = (await read()) - before;
    await sql("commit");
    return { jobs: lines.length - 1, counted };
  }
  const table = `(select tableoid from @schema._private_jobs limit 1)`;
  return { queue, sql, lease, table };
}

test("a lease unpacks each large payload once, and none that it has no room for", async () => {
  const { sql, lease, table } = await meter();
  await sql(`insert into @schema._private_jobs (task_id, payload)
             select 1, (select json_agg(md5(n || ' ' || item)) from generate_series(1, 500) as item)
             from generate_series(1, 80) as n`);
  const reads = `select pg_stat_get_xact_numscans(indexrelid) from pg_index
                 where indrelid = (select reltoastrelid from pg_class where oid = ${table})`;

  expect(await lease(reads)).toEqual({ jobs: 50, counted: 50 });
  expect(await lease(reads, { byteRoom: 100_000 })).toEqual({ jobs: 6, counted: 6 });
});

test.each([
  ["each due job has its own priority", "n", "now()"],
  ["5,000 better priorities have only future jobs", "-n", "now() + interval '1 day'"],
])("a lease makes few probes when %s", async (_case, priority, runAt) => {
  const { sql, lease, table } = await meter();
  await sql(`insert into @schema._private_jobs (task_id, priority, run_at)
             select 1, ${priority}, ${runAt} from generate_series(1, 5000) as n
             union all select 1, 0, now() from generate_series(1, 2000) where ${runAt} > now()`);
  const blocks = `select sum(pg_stat_get_xact_blocks_fetched(indexrelid)) from pg_index
                  join pg_class on oid = indexrelid where indrelid = ${table} and relname = 'jobs_main_index'`;

  const { jobs, counted } = await lease(blocks, { wanted: 1_000 });
  expect(jobs).toBe(1_000);
  expect(counted).toBeLessThan(200);
});

test("failures, snoozes and keyed jobs that go back are written by one statement", async () => {
  const { sql, lease } = await meter();
  await sql(`
    insert into @schema._private_jobs (task_id, key) select 1, n from generate_series(1, 40) as n;
    create table @schema.updates ();
    create function @schema.count_update() returns trigger language plpgsql
      as 'begin insert into updates default values; return null; end' set search_path = @schema`);
  await lease("0");
  await sql(`
    create trigger counted after update on @schema._private_jobs execute function @schema.count_update();
    select @schema.howdah_settle('node', 9e15::bigint, '{}', array(
      select row(id, ('{retry,failed,snoozed,returned}'::text[])[1 + id % 4], key,
                 case when id % 4 < 2 then 'no' end, 1000, null, null, 1, 0, 'keep', false, 1, null)::@schema.howdah_outcome
      from @schema._private_jobs
    ), '{}', false, false, null)`);

  expect(await sql("select * from @schema.updates")).toHaveLength(1);
  expect(
    await sql(`select attempts, last_error, count(*)::integer from @schema._private_jobs
               where locked_at is null group by 1, 2 order by 1`),
  ).toEqual([
    { attempts: 0, last_error: null, count: 20 },
    { attempts: 1, last_error: "no", count: 10 },
    { attempts: 25, last_error: "no", count: 10 },
  ]);
});

test.each([
  { every: 20, jobs: 6_000, perLease: 50 },
  { every: 1, jobs: 1_200, perLease: 14 },
])(
  "with a single attempt for one job in $every, a lease still brings $perLease",
  async ({ every, jobs, perLease }) => {
    const { queue, sql } = await meter();
    await sql(`insert into @schema._private_jobs (task_id, max_attempts)
               select 1, case when n % ${every} = 0 then 1 else 25 end from generate_series(1, ${jobs}) as n`);
    const leases = new Set();
    const mine = (_payload, { job }) => void leases.add(job.locked_at.getTime());
    await runOnce({ ...queue.options, logger: quiet, concurrency: 24, taskList: { mine } });

    expect(await queue.count("@schema._private_jobs")).toBe(0);
    expect(jobs / leases.size).toBeGreaterThan(perLease);
  },
);

test("batches that follow one another share their memory", () => {
  const buffers = new RecordBuffers();
  const seen = new Set();
  let earlier = buffers.take(1);
  for (let batch = 0; batch < 1_000; batch++) {
    const bytes = 1 + ((batch * 7_919) % 1_000_000);
    const buffer = buffers.take(bytes);
    expect(buffer.length >= bytes && buffer !== earlier).toBe(true);
    seen.add(buffer);
    buffers.giveBack(earlier);
    earlier = buffer;
  }
  expect(seen.size).toBeLessThan(20);
});

test("threads read each payload whole from that memory, whatever its characters", async () => {
  const { queue, sql } = await meter();
  await sql(`insert into @schema._private_jobs (task_id, payload)
             select 1, json_build_object('n', n, 'text', repeat(('{a,é,語,🐘}'::text[])[1 + n % 4], n % 700))
             from generate_series(1, 5000) as n`);
  const taskDirectory = tempFolder({
    "mine.mjs": `export default ({ n, text }, { job }) => {
      if (job.id !== String(n) || text !== ["a", "é", "語", "🐘"][n % 4].repeat(n % 700)) throw new Error("torn");
    }`,
  });
  await runOnce({ ...queue.options, logger: quiet, concurrency: 24, threads: 2, taskDirectory });
  expect(await queue.count("@schema._private_jobs")).toBe(0);
});
