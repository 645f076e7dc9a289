import { onTestFinished } from "vitest";

import { testDatabase } from "../support/database.ts";

/** The names of the installed schemas that wait, under another name, for the next test. */
const parked = new Map();

/** An empty schema that `lib` installed. Installing is slow, so a file's tests take turns with it. */
export async function installedSchema(lib) {
  const schema = parked.get(lib);
  parked.delete(lib);
  const db = testDatabase({ schema });
  const spare = `${db.schema}_parked`;
  if (schema) {
    await db.query(`
      alter schema ${spare} rename to @schema;
      delete from @schema._private_jobs;
      delete from @schema._private_job_queues;
      delete from @schema._private_tasks;
      delete from @schema._private_known_crontabs`);
  } else {
    await lib.runMigrations({ ...db.options, logger: new lib.Logger(() => () => {}) });
  }
  onTestFinished(async () => {
    await db.query(`alter schema @schema rename to ${spare}`);
    parked.set(lib, db.schema);
  });
  return db;
}
