import fc from "fast-check";

/** A call to add_jobs, with specs given as objects that have job_spec's field names. */
export const addJobs = (specs, preserveRunAt: boolean | null = false) => ({
  sql: `select * from @schema.add_jobs(
    array(select json_populate_recordset(null::@schema.job_spec, $1)), $2)`,
  // graphile-worker numbers and returns a batch in no set order, and refuses a repeated key.
  oneByOneSql: `select job.* from json_populate_recordset(null::@schema.job_spec, $1) spec,
    @schema.add_jobs(array[spec], $2) job`,
  values: [JSON.stringify(specs), preserveRunAt],
});

/** A call to add_job with the same kind of spec. */
export const addJob = (spec, mode: string | null = "replace") => ({
  sql: `select job.* from json_populate_record(null::@schema.job_spec, $1) spec,
    @schema.add_job(spec.identifier, spec.payload, spec.queue_name, spec.run_at, spec.max_attempts,
      spec.job_key, spec.priority, spec.flags, $2) job`,
  values: [JSON.stringify(spec), mode],
});

/** Turns a call to add_job into one that does not notify. */
export const quietly = (call) => ({
  ...call,
  sql: call.sql.replace(
    /add_job\(spec.identifier, spec.payload, spec.queue_name,([^)]*)\)/,
    "howdah_add_job(spec.identifier, spec.payload, false,$1, spec.queue_name)",
  ),
});

/** add_job uses up an id even where it adds no row. */
export const CLOSE_ID_GAP = {
  sql: `select setval(pg_get_serial_sequence('@schema._private_jobs', 'id'), coalesce(max(id), 0) + 1, false)
        from @schema._private_jobs`,
};

export const send = (session, { sql, values }) => session.query(sql, values);

// Few distinct values, so that calls keep meeting each other's rows.
const maybe = (...values) => fc.constantFrom(null, ...values);
const key = maybe("k1", "k2", "k3");
const runAt = maybe("2001-01-01Z", "2101-01-01Z");
const ids = fc.array(fc.integer({ min: 1, max: 10 }), { maxLength: 6 });

const spec = fc.record({
  identifier: fc.constantFrom("a", "b", "c"),
  payload: maybe({ n: 1 }, [], [1], [{ n: [2] }, "]"], "[", 3),
  queue_name: maybe("q1", "q2"),
  run_at: runAt,
  max_attempts: maybe(1, 2),
  job_key: key,
  priority: maybe(-1, 5),
  flags: maybe([], ["x"], ["y", "x", "y"]),
});

const call = (sql, ...values) => fc.record({ sql: fc.constant(sql), values: fc.tuple(...values) });
const inIdOrder = (expression) => `select * from @schema.${expression} order by id`;

const lease = `
  with leased as (
    update @schema._private_jobs
    set attempts = attempts + 1, locked_by = $2, locked_at = now() - $3::interval
    where id = any ($1) and is_available returning job_queue_id
  )
  update @schema._private_job_queues set locked_by = $2, locked_at = now() - $3::interval
  where id in (select job_queue_id from leased)`;
const fail = `
  update @schema._private_jobs set locked_by = null, locked_at = null, last_error = 'failed'
  where id = any ($1) and locked_at is not null`;

const node = fc.constantFrom("n1", "n2");
const mode = maybe("replace", "preserve_run_at", "unsafe_dedupe", "wrong");

/** What nodes do to rows: lease them, perhaps long ago, and fail them. */
const nodeStep = fc.oneof(
  {
    weight: 2,
    arbitrary: call(lease, ids, node, fc.constantFrom("0", "3:59:59", "4:00:00", "4:00:01")),
  },
  call(fail, ids),
);

/** One call to a public function, or one thing that a node does. */
export const step = fc.oneof(
  { weight: 5, arbitrary: fc.tuple(spec, mode).map((both) => addJob(...both)) },
  {
    weight: 3,
    arbitrary: fc
      .tuple(fc.array(spec, { minLength: 1, maxLength: 6 }), maybe(true, false))
      .map((both) => addJobs(...both)),
  },
  { weight: 5, arbitrary: nodeStep },
  call(inIdOrder("remove_job($1)"), key),
  call(inIdOrder("complete_jobs($1)"), ids),
  call(inIdOrder("permanently_fail_jobs($1, $2)"), ids, maybe("given up")),
  call(
    inIdOrder("reschedule_jobs($1, $2, $3, $4, $5)"),
    ids,
    runAt,
    maybe(7),
    maybe(-1, 0, 1, 30),
    maybe(1, 3),
  ),
  call("select @schema.force_unlock_workers($1)", fc.array(node, { maxLength: 2 })),
);
