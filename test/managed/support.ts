import * as stock from "graphile-worker-018";
import { onTestFinished } from "vitest";

import { uniqueName } from "../support/database.ts";
import { recordingLogger } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";

export const { logger: quiet } = recordingLogger();
export const installStock = (options) => stock.runMigrations({ ...options, logger: quiet });

/** Makes a role, and returns the queue as that login sees it. */
export async function loginTo(queue, attributes = "") {
  const role = uniqueName("role");
  await queue.query(`create role ${role} login password 'secret' ${attributes}`);
  onTestFinished(() => queue.query(`drop owned by ${role} cascade; drop role ${role}`));
  const url = Object.assign(new URL(queue.connectionString), {
    username: role,
    password: "secret",
  });
  const connectionString = url.href;
  return { ...queue, role, connectionString, options: { ...queue.options, connectionString } };
}

/** A queue as graphile-worker installed it, for an ordinary role that owns only its schema. */
export async function ownedQueue(attributes = "") {
  const queue = await loginTo(await testQueue({ install: async () => {} }), attributes);
  const database = new URL(queue.connectionString).pathname.slice(1);
  await queue.query(`grant create on database ${database} to ${queue.role}`);
  await installStock(queue.options);
  await queue.query(`revoke create on database ${database} from ${queue.role}`);
  return queue;
}

/** Enough future jobs that the table is not indexed in an instant. */
export async function fillTable(queue, jobs = 100_000) {
  await queue.query(`
    insert into @schema._private_tasks (identifier) values ('later');
    insert into @schema._private_jobs (task_id, run_at)
    select id, now() + interval '1 day' from @schema._private_tasks, generate_series(1, ${jobs})
    where identifier = 'later'`);
}

/** Opens a transaction with this SQL, and returns a function that ends it. */
export async function holding(queue, sql) {
  const client = await queue.pool.connect();
  await client.query(queue.render(sql));
  let ended;
  const end = () => (ended ??= client.query("rollback").finally(() => client.release()));
  onTestFinished(end);
  return end;
}

/** Whether each of Howdah's indexes on the jobs table is valid. */
export async function indexStates(queue) {
  const rows = await queue.query(
    `select indisvalid from pg_index join pg_class on oid = indexrelid
     where relnamespace = $1::regnamespace and relname like 'howdah_jobs%'`,
    [queue.quoted],
  );
  return rows.map((row) => row.indisvalid);
}
export const ALL_VALID = [true, true, true, true, true];

/** The SQL that an error message names as its cure. */
export const cureIn = (error) => /SQL: (.*)$/s.exec(error.message)[1];
export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error("It did not fail")),
    (error) => error,
  );
