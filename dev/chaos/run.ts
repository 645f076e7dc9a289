import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";

import { startPostgres } from "../postgres.ts";
import { type RedisPair, startRedisPair } from "../redis-pair.ts";
import { Activities } from "./activities.ts";
import { BacklogWatch } from "./backlog-watch.ts";
import { Cluster } from "./cluster.ts";
import { ChaosDatabase } from "./database.ts";
import type { Evidence, FaultKind } from "./evidence.ts";
import { FAULT_KINDS, planFaults } from "./fault-plan.ts";
import { LIMITS } from "./limits.js";
import { seededRandom } from "./random.ts";
import { countRedisCalls } from "./redis-calls.ts";
import { readRuns } from "./runs.ts";
import { storm } from "./storm.ts";
import { TIMEOUTS } from "./timeouts.js";
import { now } from "./timing.ts";
import { planJobs } from "./workload.ts";

export interface ChaosOptions {
  seed: number;
  jobs: number;
  faults: number;
  /** The kinds of fault to cause, if not all. */
  only?: readonly FaultKind[];
  /** From one fault to the next, on average. */
  spacingMs?: number;
  /** Keeps the rate limits in a Redis of the run's own, which has a replica to fail over to. */
  redis?: boolean;
  /** Receives the handlers' record, the nodes' logs and the rest of the evidence. */
  folder: string;
  signal?: AbortSignal;
  onAdded?: (jobs: number) => void;
  /** Acts on the database before any job is added, to prove that the checker notices. */
  sabotage?: (database: ChaosDatabase) => Promise<unknown>;
}

export interface ChaosRun {
  evidence: Evidence;
  addsInDoubt: number;
  /** Absent if the rate limits were kept in PostgreSQL. */
  redisCalls?: number;
  elapsedMs: number;
}

export async function runChaos(options: ChaosOptions): Promise<ChaosRun> {
  const redis = options.redis ? await startRedisPair() : undefined;
  try {
    return await runCluster(options, redis);
  } finally {
    await redis?.remove();
  }
}

async function runCluster(options: ChaosOptions, redis: RedisPair | undefined): Promise<ChaosRun> {
  const startedAt = now();
  const folders = {
    records: path.join(options.folder, "records"),
    logs: path.join(options.folder, "logs"),
  };
  for (const folder of Object.values(folders)) mkdirSync(folder, { recursive: true });
  const workload = planJobs(options.jobs, seededRandom(options.seed, "jobs"));
  const kinds = options.only ?? FAULT_KINDS.filter((kind) => redis ?? kind !== "Redis failover");
  const plan = planFaults(
    { count: options.faults, kinds, firstKey: workload.length },
    seededRandom(options.seed, "faults"),
  );
  const jobs = [...workload, ...plan.flatMap((fault) => fault.job ?? [])];

  // Swallowed connections stay open on the server until its next crash.
  const postgres = await startPostgres({ settings: { fsync: "on", max_connections: "300" } });
  const activities = new Activities(options.signal);
  const database = new ChaosDatabase(postgres.url, activities.signal);
  const cluster = new Cluster({ postgres, redis }, database, folders);
  try {
    await cluster.start();
    await database.createLedger();
    await options.sabotage?.(database);

    const watch = new BacklogWatch(database, activities.signal);
    const { spacingMs, onAdded } = options;
    const events = await watch.during(
      storm({ cluster, database, activities, jobs, plan, spacingMs, onAdded }),
    );
    await watch.untilDrained();
    const settled = await database.tables();
    const lives = await cluster.stop("SIGTERM");
    const observed = {
      limits: LIMITS,
      timeouts: TIMEOUTS,
      ...events,
      lives,
      settled,
      final: await database.tables(),
      workflows: await database.workflows(),
      oldestLockMs: watch.oldestLockMs,
      forceUnlocked: cluster.forceUnlocked,
    };
    writeFileSync(
      path.join(options.folder, "evidence.json"),
      JSON.stringify({ ...observed, jobs }),
    );
    return {
      evidence: { ...observed, jobs, runs: readRuns(folders.records) },
      addsInDoubt: database.addsInDoubt,
      redisCalls: redis && (await countRedisCalls(redis)),
      elapsedMs: now() - startedAt,
    };
  } catch (error) {
    throw activities.signal.aborted ? activities.signal.reason : error;
  } finally {
    await activities.abort();
    await cluster.stop("SIGKILL");
    await database.close();
    await postgres.remove();
  }
}
