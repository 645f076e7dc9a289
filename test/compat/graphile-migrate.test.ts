import { expect, inject, onTestFinished, test } from "vitest";

import { testDatabase, uniqueName } from "../support/database.ts";
import { projectFile, tempFolder } from "../support/files.ts";
import { HOWDAH_CLI, howdah, startProcess } from "../support/nodes.ts";

const MIGRATION = `
create table users (name text primary key);

create function welcome_user() returns trigger language plpgsql as $$
begin
  perform graphile_worker.add_job('welcome', json_build_object('name', new.name));
  return new;
end $$;

create trigger welcome after insert on users for each row execute function welcome_user();

insert into users values ('Ada');
`;

/** The address of a database that does not exist yet, and is dropped after the test. */
function plannedDatabase(server) {
  const name = uniqueName("migrate");
  onTestFinished(async () => {
    await server.query(`drop database if exists ${name} with (force)`);
  });
  return Object.assign(new URL(inject("databaseUrl")), { pathname: name }).href;
}

test("as graphile-migrate's afterReset, --schema-only lets a migration add jobs", async () => {
  const server = testDatabase();
  const [connectionString, shadowConnectionString] = [1, 2].map(() => plannedDatabase(server));
  const command = `"${process.execPath}" "${HOWDAH_CLI}" --schema-only --connection "$GM_DBURL"`;
  const cwd = tempFolder({
    ".gmrc": JSON.stringify({
      connectionString,
      shadowConnectionString,
      rootConnectionString: inject("databaseUrl"),
      afterReset: [{ _: "command", command }],
    }),
    "migrations/current.sql": MIGRATION,
    "tasks/welcome.js": "module.exports = ({ name }, { logger }) => logger.info(`Hi, ${name}`);",
  });
  async function migrate(...args) {
    const cli = projectFile("node_modules/graphile-migrate/dist/cli.js");
    const result = await startProcess(process.execPath, [cli, ...args], { cwd }).exited;
    expect(result, result.stderr).toMatchObject({ code: 0 });
  }

  // A commit resets the shadow database, then migrates both it and the main one.
  await migrate("reset", "--erase");
  await migrate("commit");

  const worker = await howdah(["--once", "-c", connectionString], { cwd }).exited;
  expect(worker).toMatchObject({ code: 0, stdout: expect.stringContaining("Hi, Ada") });
});
