import { readFileSync } from "node:fs";

import pg from "pg";
import { expect, onTestFinished, test } from "vitest";

import { uniqueName } from "../support/database.ts";
import { projectFile } from "../support/files.ts";
import { howdah } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { FIXTURE_TASKS, testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { autoscalerOf } from "./autoscaler.ts";
import { environmentOf, named, render, workersIn } from "./manifests.ts";

describeWithProgram("kubectl", "autoscaling", (kubectl) => {
  test("each manifest's query gives the depth to a role that can read nothing", async () => {
    const queue = await testQueue({ schema: "graphile_worker" });
    const scaler = await connectAsScaler(queue);
    const depthFor = async (folder, name) =>
      scaler.depth(named(await render(kubectl, folder), "ScaledObject", name).spec);

    expect(await depthFor(".", "howdah")).toBe(0);
    expect(await depthFor("overlays/beside-graphile-worker", "howdah")).toBe(0);

    await queue.add(
      times(30, () => ({ task: "hello" })),
      times(5, () => ({ task: "hello", queue: "in series" })),
      times(3, () => ({ task: "count_primes" })),
      { task: "count_primes", key: "running", maxAttempts: 1 },
      { task: "hello", key: "exhausted", maxAttempts: 1 },
      { task: "hello", runAt: "2999-01-01" },
    );
    await queue.query(`
      update @schema._private_jobs set attempts = 1 where key is not null;
      update @schema._private_jobs set locked_at = now(), locked_by = 'a node' where key = 'running'`);

    expect(await depthFor(".", "howdah")).toBe(35);
    expect(await depthFor("overlays/split", "howdah-io")).toBe(31);
    expect(await depthFor("overlays/split", "howdah-cpu")).toBe(4);
    expect(await depthFor("overlays/beside-graphile-worker", "howdah")).toBe(35 - 24);
    for (const relation of ["_private_jobs", "jobs"]) {
      await expect(scaler.query(`select * from graphile_worker.${relation}`)).rejects.toThrow(
        /permission denied/,
      );
    }
  });

  test("nodes grow under a burst and shrink after it, at no cost to any job", async () => {
    const objects = await render(kubectl);
    const { spec } = named(objects, "ScaledObject", "howdah");
    const queue = await testQueue({ schema: "graphile_worker" });
    const scaler = await connectAsScaler(queue);
    const env = {
      ...environmentOf(objects, workersIn(objects)[0]),
      DATABASE_URL: queue.connectionString,
      HOWDAH_TASKS: FIXTURE_TASKS,
      HOWDAH_HTTP: "127.0.0.1:0",
      // The autoscaler's minutes pass in moments here, so a shutdown's seconds must too.
      HOWDAH_GRACEFUL_SHUTDOWN_ABORT_TIMEOUT: "100ms",
    };

    const decide = autoscalerOf(spec);
    const pods = [howdah([], { env })];
    const removed = [];
    const sizes = [1];
    const sync = async () => {
      const replicas = decide(pods.length, await scaler.depth(spec));
      if (replicas !== pods.length) sizes.push(replicas);
      while (pods.length < replicas) pods.push(howdah([], { env }));
      for (const pod of pods.splice(replicas)) {
        pod.signal("SIGTERM");
        removed.push(pod);
      }
    };
    const syncUntil = (condition) => until(() => sync().then(condition));

    await sync();
    expect(sizes).toEqual([1]);

    // Three and a half pods' worth of jobs, each of which runs until it is let go.
    const burst = times(3.5 * env.HOWDAH_JOBS, (index) => `burst-${index}`);
    const added = await queue.add(burst.map((name) => ({ name, waitFor: name, heedsAbort: true })));
    await syncUntil(() => queue.journal("start").length === burst.length);

    // Nothing waits now, but busy pods must outlast any stabilization window.
    for (let period = 0; period < 40; period++) await sync();
    expect(sizes).toEqual([1, 4]);

    // One job goes on in each pod, and new ones keep coming, while the pods are taken away.
    const stragglers = [
      ...new Map(queue.journal("start").map((run) => [run.pid, run.name])).values(),
    ];
    expect(stragglers).toHaveLength(4);
    for (const name of burst) if (!stragglers.includes(name)) queue.open(name);
    await syncUntil(async () => {
      if (pods.length === 1) return true;
      if ((await queue.count("@schema._private_jobs")) > 10) return false;
      added.push(...(await queue.add({ name: `trickle-${added.length}`, sleepMs: 5 })));
    });
    expect(sizes).toEqual([1, 4, 3, 2, 1]);
    for (const pod of removed) expect(await pod.exited).toMatchObject({ code: 0 });

    for (const name of stragglers) queue.open(name);
    await queue.drained();
    const ended = queue.journal("end");
    expect(ended.map((run) => run.id).sort()).toEqual(added.map((job) => job.id).sort());
    expect(ended.filter((run) => stragglers.includes(run.name)).map((run) => run.pid)).toEqual(
      times(4, () => pods[0].pid),
    );
    expect(queue.journal("start").filter((run) => run.attempts !== 1)).toEqual([]);
    expect(await queue.locks()).toBe(0);
  });
});

/** Makes the role of deploy/scaler-role.sql under a name of its own, since roles span a server. */
async function connectAsScaler(db) {
  const role = uniqueName("scaler");
  const script = readFileSync(projectFile("deploy/scaler-role.sql"), "utf8");
  await db.query(script.replaceAll("howdah_scaler", role));
  await db.query(`alter role ${role} password '${role}'`);

  const url = Object.assign(new URL(db.connectionString), { username: role, password: role });
  const client = new pg.Client(url.href);
  onTestFinished(async () => {
    await client.end();
    await db.query(`drop owned by ${role}; drop role ${role}`);
  });
  await client.connect();

  return {
    query: (text) => client.query(text),
    async depth({ triggers }) {
      const { rows } = await client.query({ text: triggers[0].metadata.query, rowMode: "array" });
      expect(rows).toEqual([[expect.any(Number)]]);
      return rows[0][0];
    },
  };
}
