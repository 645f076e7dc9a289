import type { Settings } from "../../config/settings.ts";
import type { Host } from "../host.ts";
import { warning } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import { amount, MEGABYTE, megabytes } from "../words.ts";

// Rough allowances: for the main thread, for what a thread needs beside its heap, and for the threads
// of V8, libuv and the heartbeat.
const MAIN_THREAD_BYTES = 96 * MEGABYTE;
const THREAD_OVERHEAD_BYTES = 32 * MEGABYTE;
const SYSTEM_THREADS = 12;
/** With less, a thread can hardly load its tasks. */
const USEFUL_HEAP_MB = 32;

export function checkThreads({ threads }: Settings, { cpus, maxProcesses }: Host): Verdict {
  const findings: Finding[] = [];
  if (threads > cpus) {
    findings.push(
      warning(
        "threads-exceed-cpus",
        `${amount(threads, "thread")} share ${amount(cpus, "CPU")}. The extra ones cost memory, and ` +
          "under a CPU quota they get the whole process throttled.",
        `Pass --threads ${cpus}, or allow more CPUs. --jobs can stay as it is.`,
      ),
    );
  }
  // A retired thread lives on beside the one that replaces it.
  const wanted = 2 * threads + SYSTEM_THREADS;
  if (wanted > maxProcesses) {
    findings.push(
      warning(
        "threads-exceed-pids",
        `The cgroup allows ${maxProcesses} processes and threads, and a node may want ${wanted}.`,
        `Raise its pids limit to ${wanted} or more, or lower --threads.`,
      ),
    );
  }
  const where = threads === 0 ? "Handlers run inline" : amount(threads, "thread");
  return { summary: `${where} on ${amount(cpus, "CPU")}.`, findings };
}

export function checkMemory(settings: Settings, host: Host): Verdict {
  const { concurrency, threadMemory } = settings;
  // With slots to spare, a node may start one more for jobs that do not compute.
  const threads = settings.threads + Number(settings.threads > 0 && concurrency > settings.threads);
  const asked = threads > 0 && threadMemory !== undefined ? threadMemory * MEGABYTE : undefined;
  const heap = host.forcedHeapBytes ?? asked ?? host.defaultHeapBytes;
  const findings: Finding[] = [];
  if (asked !== undefined && heap !== asked) {
    findings.push(
      warning(
        "thread-memory-overridden",
        `--max-old-space-size overrides --thread-memory: each thread may use ${megabytes(heap)}, ` +
          `and not ${megabytes(asked)}.`,
        "Take --max-old-space-size out of NODE_OPTIONS and node's flags.",
      ),
    );
  }
  const beside = MAIN_THREAD_BYTES + threads * THREAD_OVERHEAD_BYTES;
  const most = beside + Math.max(threads, 1) * heap;
  if (most > host.memoryBytes) {
    findings.push(
      warning(
        "memory-exceeds-limit",
        `A node may grow to ${megabytes(most)}, and the cgroup allows ${megabytes(host.memoryBytes)}. ` +
          "So a job that uses too much gets the whole process killed.",
        fitting(threads, host.memoryBytes - beside, host),
      ),
    );
  }
  const limit = Number.isFinite(host.memoryBytes)
    ? `The cgroup allows ${megabytes(host.memoryBytes)}.`
    : "No cgroup limits the process.";
  return { summary: `Each heap may take ${megabytes(heap)}. ${limit}`, findings };
}

function fitting(threads: number, bytesForHeaps: number, { forcedHeapBytes }: Host): string {
  const each = Math.floor(bytesForHeaps / Math.max(threads, 1) / MEGABYTE);
  if (each < USEFUL_HEAP_MB) return `Raise the limit${threads > 1 ? ", or lower --threads" : ""}.`;
  if (threads === 0) return `Set NODE_OPTIONS=--max-old-space-size=${each}, or raise the limit.`;
  const instead = forcedHeapBytes === undefined ? "" : " in place of --max-old-space-size";
  return `Pass --thread-memory ${each}MB${instead}, or raise the limit.`;
}
