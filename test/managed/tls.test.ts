// A server that wants TLS, with a client certificate or a password.
import { execFileSync } from "node:child_process";
import { chownSync, copyFileSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import pg from "pg";
import { expect, onTestFinished, test } from "vitest";

import { definedTasks } from "../support/application.ts";
import { tempFolder } from "../support/files.ts";
import { ownServer } from "../support/network.ts";
import { spawnNode, startNode } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";

describeWithProgram("openssl", "with TLS", (openssl) => {
  /** The role `app` owns the schema, and can log in only over TLS and by `method`. */
  async function secureQueue(method) {
    const folder = tempFolder();
    const file = (name) => join(folder, name);
    for (const [name, subject] of Object.entries({ server: "localhost", client: "app" })) {
      const request = `req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=${subject}`;
      const files = ["-keyout", file(`${name}.key`), "-out", file(`${name}.crt`)];
      execFileSync(openssl, [...request.split(" "), ...files], { stdio: "ignore" });
    }
    const server = await ownServer();
    await server.stop();
    const data = (name) => join(server.dataFolder, name);
    const { uid, gid } = statSync(server.dataFolder);
    for (const name of ["server.key", "server.crt", "client.crt"]) {
      copyFileSync(file(name), data(name));
      chownSync(data(name), uid, gid);
    }
    writeFileSync(data("postgresql.auto.conf"), "ssl = on\nssl_ca_file = 'client.crt'\n");
    writeFileSync(
      data("pg_hba.conf"),
      `host all postgres all trust\nhostssl all app all ${method}\n`,
    );
    await server.start();

    const queue = await testQueue({ url: server.url, install: async () => {} });
    await queue.query(
      "create role app login password 'old'; create schema @schema authorization app",
    );
    const url = Object.assign(new URL(queue.connectionString), {
      username: "app",
      hostname: "localhost",
    });
    url.searchParams.set("sslmode", "verify-full");
    url.searchParams.set("sslrootcert", file("server.crt"));
    return { queue, url, file };
  }

  const querying = () =>
    definedTasks({
      work: `async run(payload, helpers) {
        await helpers.query(payload.sql ?? "select");
        await act(payload, helpers);
      }, timeout: 1000`,
    });

  test("a client certificate in the URL serves threads too, and a statement can be cancelled", async () => {
    const { queue, url, file } = await secureQueue("cert");
    url.searchParams.set("sslcert", file("client.crt"));
    url.searchParams.set("sslkey", file("client.key"));
    await spawnNode({ ...queue, connectionString: url.href }, ["--tasks", querying()]);
    await queue.add({ task: "work" }, { task: "work", sql: "select pg_sleep(60)", maxAttempts: 1 });
    await queue.seen("end");
    await until(() => queue.count("@schema._private_jobs where last_error ~ 'timed out'"));
    expect((await queue.connections()).filter(({ query }) => /pg_sleep/.test(query))).toEqual([]);
  });

  test("so does one that a pgPool hides from copies of its options", async () => {
    const { queue, url, file } = await secureQueue("cert");
    const [ca, cert, key] = ["server.crt", "client.crt", "client.key"].map((name) =>
      readFileSync(file(name)),
    );
    const { hostname: host, port } = url;
    const pgPool = new pg.Pool({
      host,
      port,
      user: "app",
      database: "postgres",
      ssl: { ca, cert, key },
    });
    onTestFinished(() => pgPool.end());
    await startNode(queue, { pgPool, threads: 1, taskDirectory: querying() });
    await queue.add({ task: "work" });
    await queue.drained(10_000);
    expect(queue.journal("end")).toMatchObject([{ attempts: 1 }]);
  });

  test("a node outlives the rotation of its password, and exits with the cause if it must log in again", async () => {
    const { queue, url } = await secureQueue("scram-sha-256");
    url.password = "old";
    const node = await spawnNode({ ...queue, connectionString: url.href }, [
      "--lease-timeout",
      "1s",
    ]);
    await queue.query("alter role app password 'new'");
    await queue.add({});
    await queue.drained();
    await queue.query(
      "select pg_terminate_backend(pid) from pg_stat_activity where usename = 'app'",
    );
    expect(await node.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("password authentication failed"),
    });
  });
});
