// Installing and dropping a schema is a fifth of the suite's work. So a test file uses one again, emptied,
// unless the test has changed anything but its rows.

const LEDGERS = ["migrations", "howdah_migrations", "howdah_function_sets"];

/** Each has a schema's name, and its fingerprint as it was installed. */
export const spareSchemas = [];

/** Any change to an object, or an analysis, gives its row in the catalog a new xmin. */
export async function fingerprintOf(db) {
  const [{ fingerprint }] = await db.query(
    `with space as (select oid, xmin from pg_namespace where nspname = $1),
       class as (select * from pg_class where relnamespace = (select oid from space))
     select md5(string_agg(fact, ',' order by fact)) as fingerprint from (
       select xmin::text from space
       union all select (oid, relname, relowner, relacl, reloptions, relrowsecurity, relforcerowsecurity, relpersistence,
         relhastriggers, relhasrules, relchecks, relnatts, relreplident)::text from class
       union all select (oid, xmin)::text from pg_proc where pronamespace = (select oid from space)
       union all select (indexrelid, indisvalid, indisready)::text from pg_index where indrelid in (select oid from class)
       union all select xmin::text from pg_sequence where seqrelid in (select oid from class)
       union all select xmin::text from pg_policy where polrelid in (select oid from class)
       union all select xmin::text from pg_statistic where starelid in (select oid from class)
       ${LEDGERS.map((table) => `union all select xmin::text from @schema.${table}`).join(" ")}
     ) as facts (fact)`,
    [db.schema],
  );
  return fingerprint;
}

/** Returns false if the schema must be dropped instead. */
export async function keepAsSpare(db, fingerprint) {
  if ((await fingerprintOf(db).catch(() => undefined)) !== fingerprint) return false;
  const [{ tables }] = await db.query(
    `select string_agg(oid::regclass::text, ', ') as tables from pg_class
     where relnamespace = (select oid from pg_namespace where nspname = $1) and relkind = 'r'
       and relname <> all ($2) and pg_relation_size(oid) > 0`,
    [db.schema, LEDGERS],
  );
  if (tables) await db.pool.query(`truncate ${tables}`);
  await db.query(
    `select setval(oid, 1, false) from pg_class
     where relnamespace = (select oid from pg_namespace where nspname = $1) and relkind = 'S'`,
    [db.schema],
  );
  spareSchemas.push({ schema: db.schema, fingerprint });
  return true;
}
