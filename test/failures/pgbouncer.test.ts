import { chmodSync } from "node:fs";
import { join } from "node:path";

import { runMigrations } from "howdah";
import { expect, onTestFinished, test } from "vitest";

import { ALL_VALID, fillTable, indexStates, installStock, quiet } from "../managed/support.ts";
import { definedTasks } from "../support/application.ts";
import { tempFolder } from "../support/files.ts";
import { freePort } from "../support/network.ts";
import { spawnNode, startProcess } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

describeWithProgram("pgbouncer", "behind PgBouncer in transaction mode", (pgbouncer) => {
  /** A queue that is not installed yet, and its URL through a pooler with three server connections. */
  async function pooledQueue() {
    const queue = await testQueue({ install: async () => {} });
    const direct = new URL(queue.connectionString);
    const port = await freePort();
    const login = `user=${direct.username}${direct.password && ` password=${direct.password}`}`;
    const folder = tempFolder({
      "pgbouncer.ini": `[databases]
* = host=${direct.hostname} port=${direct.port || 5432} ${login}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1`,
    });
    chmodSync(folder, 0o755);
    const user = process.getuid() === 0 ? ["-u", "nobody"] : [];
    await startProcess(pgbouncer, [...user, join(folder, "pgbouncer.ini")], {}).printed(
      /process up/,
    );
    const pooled = Object.assign(new URL(direct), { host: `127.0.0.1:${port}` });
    return { queue, pooled: { ...queue, connectionString: pooled.href } };
  }

  const workload = times(300, (n) => ({ sleepMs: 1, queue: n % 3 ? undefined : `q${n % 15}` }));

  test("everything works with the two flags, with more clients than server connections", async () => {
    const { queue, pooled } = await pooledQueue();
    const flags = ["--no-prepared-statements", "--listen-connection", queue.connectionString];
    const args = ["-j", "4", "--poll-interval", "1h", ...flags];
    const nodes = await Promise.all(times(3, () => spawnNode(pooled, args)));
    await queue.add(workload);
    await queue.drained();
    expect(queue.journal("start")).toHaveLength(300);
    for (const node of nodes) {
      node.signal("SIGTERM");
      expect((await node.exited).code).toBe(0);
      // Nodes that start together may find that another is just building the indexes.
      expect(node.output.stdout).not.toMatch(/"level":[45]0(?!.*without these indexes)/);
    }
  });

  test("a large queue is indexed through it", async () => {
    const { queue, pooled } = await pooledQueue();
    await installStock(queue.options);
    await fillTable(queue);
    await runMigrations({
      ...queue.options,
      connectionString: pooled.connectionString,
      logger: quiet,
    });
    expect(await indexStates(queue)).toEqual(ALL_VALID);
  });

  test("a cap is refused by name if the default isolation is stricter", async () => {
    const { queue, pooled } = await pooledQueue();
    const database = new URL(queue.connectionString).pathname.slice(1);
    await runMigrations(queue.options);
    await queue.add({ task: "capped" });
    await queue.query(
      `alter database ${database} set default_transaction_isolation = serializable`,
    );
    onTestFinished(() => queue.query(`alter database ${database} reset all`));
    const tasks = definedTasks({ capped: { concurrency: 1 } });
    const node = await spawnNode(pooled, ["--tasks", tasks, "--no-prepared-statements"]);
    await node.printed(/needs default_transaction_isolation/);
    expect(queue.journal()).toEqual([]);
  });

  test("without them, jobs still run, and a message names each flag", async () => {
    const { queue, pooled } = await pooledQueue();
    const nodes = await Promise.all(times(2, () => spawnNode(pooled, ["--poll-interval", "100"])));
    await queue.add(workload);
    await queue.drained();
    expect(queue.journal("start")).toHaveLength(300);
    const output = () => nodes.map((node) => node.output.stdout).join("");
    await until(
      () => /--no-prepared-statements/.test(output()) && /--listen-connection/.test(output()),
    );
  });
});
