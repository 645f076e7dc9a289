import { expect, test } from "vitest";

import { uniqueName } from "../support/database.ts";
import { ourInstall, stockInstall } from "./installs.ts";

const relations = `
  select * from pg_class where relnamespace = $1::regnamespace and relname !~ '^howdah_'`;

/** Everything that a future graphile-worker migration, or a user's SQL, could depend on. */
const aspects = {
  relations: `
    select relname, relkind, relpersistence, relrowsecurity, relforcerowsecurity, relreplident, relacl
    from (${relations}) relation order by relname`,
  columns: `
    select relname, attnum, attname, format_type(atttypid, atttypmod), attnotnull, attidentity,
      attgenerated, attcollation, pg_get_expr(adbin, adrelid)
    from (${relations}) relation
    join pg_attribute on attrelid = relation.oid and attnum > 0 and attname !~ '^howdah_'
    left join pg_attrdef on adrelid = attrelid and adnum = attnum
    order by relname, attnum`,
  sequences: `
    select relname, seqtypid, seqstart, seqincrement, seqmin, seqmax, seqcache, seqcycle,
      refobjid::regclass, refobjsubid, deptype
    from (${relations}) relation
    join pg_sequence on seqrelid = relation.oid
    join pg_depend on objid = relation.oid and refclassid = 'pg_class'::regclass
    order by relname`,
  constraints: `
    select relname, conname, pg_get_constraintdef(pg_constraint.oid)
    from (${relations}) relation
    join pg_constraint on conrelid = relation.oid and conname !~ '^howdah_'
    order by relname, conname`,
  indexes: `
    select pg_get_indexdef(oid) from (${relations}) relation where relkind = 'i' order by relname`,
  "triggers and policies": `
    select relname,
      array(select tgname::text from pg_trigger where tgrelid = relation.oid and tgname !~ '^howdah_'),
      array(select polname::text from pg_policy where polrelid = relation.oid) as policies
    from (${relations}) relation order by relname`,
  functions: `
    select proname, pg_get_function_arguments(oid), pg_get_function_result(oid), prokind,
      provolatile, proisstrict, prosecdef, proparallel, proacl
    from pg_proc where pronamespace = $1::regnamespace and proname !~ '^howdah_' order by proname`,
};

const anonymous = (db, rows) => JSON.parse(JSON.stringify(rows).replaceAll(db.schema, "schema"));

test("our install has the catalog and ledger of graphile-worker 0.18's", async () => {
  const [ours, stock] = await Promise.all([ourInstall(), stockInstall()]);
  for (const [aspect, sql] of Object.entries(aspects)) {
    const read = async (db) => anonymous(db, await db.query(sql, [db.quoted]));
    const expected = await read(stock);
    expect(expected, aspect).not.toEqual([]);
    expect(await read(ours), aspect).toEqual(expected);
  }
  const ledger = "select id, breaking from @schema.migrations order by id";
  expect(await ours.query(ledger)).toEqual(await stock.query(ledger));
});

test("the jobs view shows the same rows, even of jobs whose task or queue is gone", async () => {
  const view = async (db) => {
    await db.query(`
      select @schema.add_job('plain');
      select @schema.add_job('full', '[1]', 'queue', '2001-01-01', 7, 'key', 3, '{flag}');
      select @schema.add_job('plain', queue_name => 'gone');
      select @schema.add_job('gone');
      delete from @schema._private_tasks where identifier = 'gone';
      delete from @schema._private_job_queues where queue_name = 'gone';
      update @schema._private_jobs set run_at = '2001-01-01', created_at = '2002-01-01',
        updated_at = '2003-01-01', locked_at = '2004-01-01', locked_by = 'node', attempts = 2,
        revision = 4, last_error = 'error'`);
    return db.query("select * from @schema.jobs order by id");
  };
  const [ours, stock] = await Promise.all([ourInstall(), stockInstall()]);
  expect(await view(ours)).toEqual(await view(stock));
});

test("every function works in a schema with an awkward name", async () => {
  const db = await ourInstall({ schema: uniqueName(`A "b" 'c' $$ %s \\ .`) });
  const count = async (call) => (await db.query(`select * from @schema.${call}`)).length;
  const keyed = "array[('task', '[]', 'queue', null, null, 'two', null, null)::@schema.job_spec]";
  expect(await count("add_job('task', job_key => 'one')")).toBe(1);
  expect(await count(`add_jobs(${keyed})`)).toBe(1);
  expect(await count("reschedule_jobs('{1,2}', priority => 1)")).toBe(2);
  expect(await count("permanently_fail_jobs('{1}')")).toBe(1);
  await count("force_unlock_workers('{node}')");
  await count("remove_job('two')");
  expect(await count("complete_jobs('{1,2}')")).toBe(1);
});
