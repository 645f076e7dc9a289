// What processes use, from Linux's /proc. Elsewhere each figure is NaN, and is not reported.
import { existsSync, readdirSync, readFileSync } from "node:fs";

import type { ScratchDatabase } from "../../dev/scratch-database.ts";

const MS_PER_TICK = 10;

/** In millions of bytes: now (`VmRSS`), or at its highest (`VmHWM`). */
export function residentMB(processId: number | undefined, field: "VmRSS" | "VmHWM"): number {
  const kibibytes = new RegExp(`${field}:\\s+(\\d+)`).exec(readProc(processId, "status"))?.[1];
  return (Number(kibibytes) * 1024) / 1e6;
}

/** The CPU time so far of all of an embedded server's processes, living and ended. */
export async function databaseCpuMs({ pool, description }: ScratchDatabase): Promise<number> {
  if (!description.endsWith("(embedded)") || !existsSync("/proc/self/stat")) return NaN;
  const { rows } = await pool.query<{ id: number }>("select pg_backend_pid() as id");
  const postmaster = readStat(rows[0]?.id).parent;
  return readdirSync("/proc")
    .map(Number)
    .filter(Number.isInteger)
    .map((id) => ({ id, ...readStat(id) }))
    .filter(({ id, parent }) => id === postmaster || parent === postmaster)
    .reduce((sum, { ticks }) => sum + ticks * MS_PER_TICK, 0);
}

function readStat(processId: number | undefined): { parent: number; ticks: number } {
  const stat = readProc(processId, "stat");
  // After the name, which may hold spaces: state, parent, nine more, then four CPU times.
  const fields = stat
    .slice(stat.lastIndexOf(")") + 2)
    .split(" ")
    .map(Number);
  const ticks = fields.slice(11, 15).reduce((sum, value) => sum + value, 0);
  return { parent: fields[1] ?? NaN, ticks };
}

function readProc(processId: number | undefined, file: string): string {
  try {
    return readFileSync(`/proc/${String(processId)}/${file}`, "utf8");
  } catch {
    return ""; // The process has ended, or there is no /proc.
  }
}
