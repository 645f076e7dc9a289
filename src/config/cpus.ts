import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { posix } from "node:path";

type ReadFile = (path: string) => string | undefined;

/** The CPUs that this process may use. Node 20 knows the affinity mask, but not a cgroup's quota. */
export function allowedCpus(
  read: ReadFile = readIfPresent,
  visibleCpus: number = availableParallelism(),
): number {
  const quotas = [
    ...cgroupAndAncestors(read).map((folder) => read(posix.join(folder, "cpu.max"))?.split(" ")),
    ["quota", "period"].map((name) => read(`/sys/fs/cgroup/cpu/cpu.cfs_${name}_us`)),
  ];
  // No quota reads "max" in cgroup v2, and -1 in v1.
  const limits = quotas.map((pair) => Number(pair?.[0]) / Number(pair?.[1])).filter((n) => n > 0);
  return Math.ceil(Math.min(visibleCpus, ...limits));
}

function cgroupAndAncestors(read: ReadFile): string[] {
  const own = read("/proc/self/cgroup")?.match(/^0::(.*)$/m)?.[1] ?? "/";
  const parts = ["/sys/fs/cgroup", ...own.split("/").filter(Boolean)];
  return parts.map((_, last) => posix.join(...parts.slice(0, last + 1)));
}

function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return undefined;
  }
}
