import { readFileSync } from "node:fs";
import { posix } from "node:path";
import { getHeapStatistics } from "node:v8";

import { allowedCpus } from "../config/cpus.ts";
import { MEGABYTE } from "./words.ts";

type ReadFile = (path: string) => string | undefined;

export interface Host {
  readonly cpus: number;
  /** The cgroup's limits, or Infinity. */
  readonly memoryBytes: number;
  readonly maxProcesses: number;
  /** What Node allows a heap that has no limit of its own. */
  readonly defaultHeapBytes: number;
  /** `--max-old-space-size`, which applies to every thread. */
  readonly forcedHeapBytes: number | undefined;
}

export function readHost(read: ReadFile = readIfPresent): Host {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(" ");
  const forced = [...flags.matchAll(/--max[-_]old[-_]space[-_]size="?(\d+)/g)].at(-1)?.[1];
  return {
    cpus: allowedCpus(read),
    memoryBytes: cgroupLimit(read, "memory", "memory.limit_in_bytes"),
    maxProcesses: cgroupLimit(read, "pids", "pids.max"),
    defaultHeapBytes: getHeapStatistics().heap_size_limit,
    forcedHeapBytes: Number(forced) * MEGABYTE || undefined,
  };
}

/** The tightest limit of this process's cgroup and its ancestors, in either version of cgroups. */
function cgroupLimit(read: ReadFile, controller: string, fileInV1: string): number {
  const lines = (read("/proc/self/cgroup") ?? "").split("\n").map((line) => line.split(":"));
  const files = (hierarchy: string, file: string): string[] => {
    const own = lines.find(([, names]) => names?.split(",").includes(hierarchy));
    const parts = (own?.slice(2).join(":") ?? "").split("/");
    return parts.map((_, last) =>
      posix.join("/sys/fs/cgroup", hierarchy, ...parts.slice(0, last + 1), file),
    );
  };
  // No limit reads "max", or in v1 a number near 2 ** 63.
  const limits = [...files("", `${controller}.max`), ...files(controller, fileInV1)]
    .map((path) => Number(read(path)))
    .filter((limit) => limit > 0 && Number.isSafeInteger(limit));
  return Math.min(...limits);
}

function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return undefined;
  }
}
