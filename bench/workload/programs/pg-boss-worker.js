import { PgBoss } from "pg-boss";

import empty from "../tasks/empty.js";

const [schema, queue, options] = process.argv.slice(2);
const boss = new PgBoss({ connectionString: process.env.DATABASE_URL, schema });
boss.on("error", console.error);
await boss.start();
await boss.work(queue, JSON.parse(options), async (jobs) => {
  for (const { data } of jobs) empty(data);
});
