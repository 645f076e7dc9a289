// The `worker` section of a preset: graphile-worker's names for the options that it shares with Howdah.

import { resolve } from "node:path";

import { OPTIONS } from "../config/options.ts";
import type { OptionKey } from "../config/options.ts";
import { resolveSettings } from "../config/settings.ts";
import type { Settings } from "../config/settings.ts";
import { createDefaultLogger } from "../support/default-logger.ts";
import { readLegacyConfig } from "./legacy-config.ts";

export type PresetKey = OptionKey | "logger" | "events";

/** Its keys, and the options that they set. */
export const WORKER_KEYS: Record<string, PresetKey | undefined> = {
  connectionString: "connectionString",
  schema: "schema",
  maxPoolSize: "maxPoolSize",
  pollInterval: "pollInterval",
  concurrentJobs: "concurrency",
  preparedStatements: "noPreparedStatements",
  taskDirectory: "taskDirectory",
  crontabFile: "crontabFile",
  fileExtensions: "fileExtensions",
  gracefulShutdownAbortTimeout: "gracefulShutdownAbortTimeout",
  useNodeTime: "useNodeTime",
  minResetLockedInterval: "minResetLockedInterval",
  maxResetLockedInterval: "maxResetLockedInterval",
  logger: "logger",
  events: "events",
  // Batching, which Howdah always does and sizes by itself.
  localQueue: undefined,
  completeJobBatchDelay: undefined,
  failJobBatchDelay: undefined,
  getQueueNameBatchDelay: undefined,
};

type Optional = "connectionString" | "logger" | "events" | "localQueue" | `${string}BatchDelay`;
export type WorkerSection = GraphileConfig.WorkerOptions &
  Required<Omit<GraphileConfig.WorkerOptions, Optional>>;

export function workerSectionOf(settings: Settings): WorkerSection {
  const { connectionString, schema, maxPoolSize, pollInterval, taskDirectory, useNodeTime } =
    settings;
  const { gracefulShutdownAbortTimeout, minResetLockedInterval, maxResetLockedInterval } = settings;
  return {
    ...{ connectionString, schema, maxPoolSize, pollInterval, useNodeTime },
    ...{ gracefulShutdownAbortTimeout, minResetLockedInterval, maxResetLockedInterval },
    concurrentJobs: settings.concurrency,
    preparedStatements: !settings.noPreparedStatements,
    taskDirectory:
      taskDirectory === OPTIONS.taskDirectory.fallback ? resolve(taskDirectory) : taskDirectory,
    crontabFile: settings.crontabFile ?? resolve("crontab"),
    fileExtensions: [...settings.fileExtensions],
  };
}

/** Holds the defaults, which apply anyway. For presets that extend it, and code that reads it. */
export const WorkerPreset: GraphileConfig.Preset = {
  // Its loaders are built in, and graphile-worker would refuse a second plugin of either name.
  plugins: [],
  get worker() {
    const { DATABASE_URL, GRAPHILE_WORKER_SCHEMA } = process.env;
    const settings = resolveSettings({
      explicit: () => undefined,
      environment: { GRAPHILE_WORKER_SCHEMA },
      legacy: (key) => readLegacyConfig().values.get(key),
    });
    const section = { ...workerSectionOf(settings), connectionString: DATABASE_URL };
    // Hidden from merging, so that graphile-worker keeps its own logger if it reads the same file.
    return Object.defineProperty(section, "logger", { get: createDefaultLogger });
  },
};
