import os from "node:os";

import type { ScratchDatabase } from "../dev/scratch-database.ts";
import { checkpoint } from "./checkpoint.ts";

/** What a reader needs to know to judge or repeat the figures. */
export interface Environment {
  cpu: string;
  cores: number;
  memoryGiB: number;
  /** Over the minute before the bench began: other work on the machine distorts the figures. */
  loadAverage: number;
  system: string;
  node: string;
  database: string;
  settings: Record<string, string>;
  canCheckpoint: boolean;
}

const SETTINGS = [
  "fsync",
  "synchronous_commit",
  "full_page_writes",
  "autovacuum",
  "shared_buffers",
];

export async function describeEnvironment(database: ScratchDatabase): Promise<Environment> {
  const { rows } = await database.pool.query<{ name: string; value: string }>(
    "select name, current_setting(name) as value from unnest($1::text[]) as name",
    [SETTINGS],
  );
  return {
    cpu: os.cpus()[0]?.model ?? os.arch(),
    cores: os.availableParallelism(),
    memoryGiB: Math.round(os.totalmem() / 2 ** 30),
    loadAverage: os.loadavg()[0] ?? 0,
    system: `${os.type()} ${os.release()} ${os.arch()}`,
    node: process.version,
    database: database.description,
    settings: Object.fromEntries(rows.map(({ name, value }) => [name, value])),
    canCheckpoint: await checkpoint(database.pool),
  };
}

export function formatEnvironment(environment: Environment): string {
  const { cores, cpu, memoryGiB, loadAverage, node, database } = environment;
  const settings = Object.entries(environment.settings).map(([name, value]) => `${name}=${value}`);
  const lines = [
    `${cores} cores of ${cpu}, ${memoryGiB} GiB, load ${loadAverage.toFixed(2)}, Node ${node}`,
    `${database}: ${settings.join(" ")}`,
  ];
  if (!environment.canCheckpoint) {
    lines.push("This role may not CHECKPOINT, so a run may pay for the writes of the one before.");
  }
  return lines.join("\n");
}
