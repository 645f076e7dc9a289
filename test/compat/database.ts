import { testDatabase } from "../support/database.ts";

const installed = new Map();

/**
 * An empty schema that `lib` installed. Installing is slow, so a file's tests take turns with it. It
 * stays in place between them, as graphile-worker may write a result after it has stopped.
 */
export async function installedSchema(lib) {
  const schema = installed.get(lib);
  const db = testDatabase({ schema, isKept: true });
  if (schema) {
    await db.query(`
      delete from @schema._private_jobs;
      delete from @schema._private_job_queues;
      delete from @schema._private_tasks;
      delete from @schema._private_known_crontabs`);
  } else {
    await lib.runMigrations({ ...db.options, logger: new lib.Logger(() => () => {}) });
    installed.set(lib, db.schema);
  }
  return db;
}
