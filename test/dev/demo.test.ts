import { expect, test } from "vitest";

import { startPostgres } from "../../dev/postgres.ts";
import { testDatabase } from "../support/database.ts";
import { until } from "../support/wait.ts";
import { startScript } from "./support.ts";

const startDemo = (env = {}) => startScript("dev/demo/main.ts", { env });

test("runs every job once, on both nodes, and cleans up", async () => {
  const demo = startDemo();

  expect(await demo.ended, demo.output()).toBe(0);
  expect(demo.output()).toMatch(/node-1, thread [1-9].*node-2, thread [1-9]/s);
  expect(demo.output()).toContain("All 400 jobs ran exactly once");
  expect(demo.output()).not.toContain("\u001b");
  expect(demo.leftovers()).toEqual([]);
});

test("drops its schema at DATABASE_URL when it is interrupted", async () => {
  const database = testDatabase();
  const demo = startDemo({ DATABASE_URL: database.connectionString });
  await until(() => demo.output().includes("Finished"));
  const [schema] = demo.output().match(/howdah_demo_\w+/);
  const findSchema = () => database.query("select from pg_namespace where nspname = $1", [schema]);
  expect(await findSchema()).toHaveLength(1);

  demo.child.kill("SIGINT");

  expect(await demo.ended, demo.output()).toBe(130);
  expect(await findSchema()).toHaveLength(0);
});

test("fails with one message, and no password, when the database is down", async () => {
  const server = await startPostgres();
  await server.remove();
  const demo = startDemo({ DATABASE_URL: server.url.replace("@", ":secret@") });

  expect(await demo.ended).toBe(1);
  expect(demo.output()).toMatch(
    /^The demo failed: cannot connect to PostgreSQL .*ECONNREFUSED.*\n$/,
  );
  expect(demo.output()).not.toContain("secret");
});
