import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

import type pg from "pg";

import { messageOf } from "../../src/support/errors.ts";
import type { Engine } from "./engine.ts";

/** A container that has been started on an empty database, and what to expect of it. */
export interface Worker {
  container: string;
  address: string;
  probes: string[];
  threads: number;
  memoryMiB: number;
  graceSeconds: number;
  /** Its tasks beside the sample, each with what it logs. */
  ownTasks: Record<string, string>;
}

interface Subject extends Worker {
  engine: Engine;
  pool: pg.Pool;
}

const PATIENCE_MS = 60_000;
const JOBS = 50;

// Runs in the container, where process 1 is the node.
const DESCRIBE_CONFINEMENT = `
  const status = fs.readFileSync("/proc/1/status", "utf8");
  const field = (name) => parseInt(status.split(name + ":")[1], name === "CapBnd" ? 16 : 10);
  const write = (file) => { try { fs.writeFileSync(file, ""); return "ok"; } catch (e) { return e.code; } };
  JSON.stringify({
    user: field("Uid"),
    capabilities: field("CapBnd"),
    noNewPrivileges: field("NoNewPrivs"),
    memoryMiB: process.constrainedMemory() / 2 ** 20,
    writeToApp: write("/app/probe"),
    writeToTmp: write("/tmp/probe"),
  });`;

/** Checks what a user would, in order, and prints each result. The worker ends up stopped. */
export async function checkWorker(subject: Subject): Promise<void> {
  for (const check of [answersProbes, installsSchema, isConfined, runsJobs, sizesThreads, drains]) {
    try {
      console.log(`ok  ${await check(subject)}`);
    } catch (cause) {
      throw new Error(`${messageOf(cause)}\nThe container's log:\n${await logOf(subject)}`, {
        cause,
      });
    }
  }
}

async function answersProbes(subject: Subject): Promise<string> {
  for (const path of subject.probes) {
    const answers = (): Promise<boolean> => get(subject, path).then(Boolean, () => false);
    await until(subject, `${path} answered 200`, answers);
  }
  return `answers ${subject.probes.join(" and ")}`;
}

async function installsSchema(subject: Subject): Promise<string> {
  assert.equal(await count(subject, "howdah_nodes"), 1, "The node has not registered");
  return "installs the schema";
}

async function isConfined({ engine, container, memoryMiB }: Subject): Promise<string> {
  const { stdout } = await engine.podman("exec", container, "node", "-p", DESCRIBE_CONFINEMENT);
  assert.deepEqual(JSON.parse(stdout), {
    user: 1000,
    capabilities: 0,
    noNewPrivileges: 1,
    memoryMiB,
    writeToApp: "EROFS",
    writeToTmp: "ok",
  });
  return `is user 1000, read-only, with no capabilities and ${memoryMiB} MiB`;
}

async function runsJobs(subject: Subject): Promise<string> {
  const expected = Object.values(subject.ownTasks);
  for (const task of Object.keys(subject.ownTasks)) await addJob(subject, task, {});
  for (let job = 0; job < JOBS; job++) {
    await addJob(subject, "hello", { name: `job ${job}.` });
    expected.push(`Hello, job ${job}.`);
  }

  await until(subject, "the jobs were done", async () => !(await count(subject, "jobs")));
  await until(subject, "each job had logged once", async () => {
    const log = await logOf(subject);
    return expected.every((words) => log.split(words).length === 2);
  });
  await until(subject, "/metrics counted the jobs", async () => {
    return (await metric(subject, "howdah_jobs_completed_total")) === expected.length;
  });
  return `runs ${expected.length} jobs, and counts them in /metrics`;
}

async function sizesThreads(subject: Subject): Promise<string> {
  const threads = await metric(subject, "howdah_threads");
  assert.equal(threads, subject.threads, `It has ${threads} threads for ${subject.threads} CPUs`);
  return `has a thread for each CPU that it is given: ${threads}`;
}

async function drains(subject: Subject): Promise<string> {
  const { engine, pool, container, graceSeconds } = subject;
  await addJob(subject, "hello", { waitMs: 3_600_000 });
  await until(subject, "the long job started", async () => {
    return (await metric(subject, "howdah_threads_in_use")) === 1;
  });

  // Like the kubelet: SIGTERM, and SIGKILL once the grace period is over.
  await engine.podman("stop", "--time", String(graceSeconds), container);
  assert.equal(await stateOf(subject), "exited 0");
  const { rows } = await pool.query("select locked_by, attempts from graphile_worker.jobs");
  assert.deepEqual(rows, [{ locked_by: null, attempts: 0 }]);
  assert.equal(await count(subject, "howdah_nodes"), 0, "The node is still registered");
  return "exits with 0 on SIGTERM, and gives its running job back unlocked";
}

async function until(subject: Subject, what: string, holds: () => Promise<boolean>): Promise<void> {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await holds())) {
    const state = await stateOf(subject);
    assert(state.startsWith("running"), `The container ${state} before ${what}`);
    assert(performance.now() < deadline, `${PATIENCE_MS / 1000} s passed before ${what}`);
    await sleep(200);
  }
}

async function stateOf({ engine, container }: Subject): Promise<string> {
  const format = "{{.State.Status}} {{.State.ExitCode}}";
  return (await engine.podman("inspect", "--format", format, container)).stdout.trim();
}

async function logOf({ engine, container }: Subject): Promise<string> {
  const { stdout, stderr } = await engine.podman("logs", container);
  return stdout + stderr;
}

async function get({ address }: Subject, path: string): Promise<{ body: string }> {
  const response = await fetch(`http://${address}${path}`, { signal: AbortSignal.timeout(5000) });
  const body = await response.text();
  assert.equal(response.status, 200, `${path} answered ${response.status}: ${body}`);
  return { body };
}

/** A metric's sum over all its labels. */
async function metric(subject: Subject, name: string): Promise<number> {
  const { body } = await get(subject, "/metrics");
  const samples = body.matchAll(new RegExp(`^${name}(?:\\{.*\\})? (\\S+)$`, "gm"));
  return [...samples].reduce((sum, [, value]) => sum + Number(value), 0);
}

async function addJob({ pool }: Subject, task: string, payload: object): Promise<void> {
  await pool.query("select graphile_worker.add_job($1, $2)", [task, payload]);
}

async function count({ pool }: Subject, table: string): Promise<number> {
  return (await pool.query(`select from graphile_worker.${table}`)).rows.length;
}
