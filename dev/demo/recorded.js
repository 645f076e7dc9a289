import { threadId } from "node:worker_threads";

const { DEMO_SCHEMA, DEMO_NODE } = process.env;

/** Wraps a handler so that each run is logged in the database, for the demo's summary. */
export function recorded(kind, handler) {
  return async (payload, helpers) => {
    const startedAt = performance.now();
    const pending = handler(payload, helpers);
    // A needless await would let other jobs run, and count their time as this one's.
    if (pending) await pending;
    const { id, task_identifier: task } = helpers.job;
    await helpers.query(
      `insert into ${DEMO_SCHEMA}.demo_runs (job_id, task, kind, node, thread, milliseconds)
       values ($1, $2, $3, $4, $5, $6)`,
      [id, task, kind, DEMO_NODE, threadId, performance.now() - startedAt],
    );
  };
}
