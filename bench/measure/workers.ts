import { setTimeout as sleep } from "node:timers/promises";

import type { NodeProcess } from "../../dev/node-process.ts";
import { nowMs } from "../clock.ts";
import { FLUSH_INTERVAL_MS, type Ledger } from "../ledger.ts";

/** The worker processes of one run. */
export interface Workers {
  assertRunning(): void;
  /** Polls until `isReached`, and throws if a worker ends or a minute passes first. */
  until(what: string, isReached: () => boolean | Promise<boolean>, pollMs?: number): Promise<void>;
  /** Waits until every process has loaded its tasks, and has had time to start listening. */
  ready(ledger: Ledger): Promise<void>;
  /** Kills or freezes one, after which nothing more is expected of it. */
  lose(processId: number, signal: "SIGKILL" | "SIGSTOP"): void;
  output(): string;
}

export const STALL_TIMEOUT_MS = 60_000;
const SETTLING_MS = 300;

/** Lends running workers, then shuts them down once their last entries are in the ledger. */
export async function withWorkers<T>(
  { count, start, signal }: { count: number; start: () => NodeProcess; signal: AbortSignal },
  use: (workers: Workers) => Promise<T>,
): Promise<T> {
  const processes = Array.from({ length: count }, start);
  let healthy = processes;
  const workers: Workers = {
    lose(processId, how) {
      healthy = healthy.filter(({ id }) => id !== processId);
      process.kill(processId, how);
    },
    assertRunning: () => healthy.forEach((worker) => worker.assertRunning()),
    output: () => processes.map((worker) => worker.output()).join("\n"),
    async until(what, isReached, pollMs = 10) {
      const deadline = nowMs() + STALL_TIMEOUT_MS;
      do {
        workers.assertRunning();
        if (nowMs() > deadline) throw new Error(`timed out before ${what}:\n${workers.output()}`);
        await sleep(pollMs, undefined, { signal });
      } while (!(await isReached()));
    },
    async ready(ledger) {
      await workers.until("the workers were ready", () => ledger.readyProcesses().length >= count);
      await sleep(SETTLING_MS, undefined, { signal });
    },
  };
  try {
    const result = await use(workers);
    await sleep(3 * FLUSH_INTERVAL_MS);
    await Promise.all(healthy.map((worker) => worker.stop()));
    return result;
  } finally {
    await Promise.all(processes.map((worker) => worker.kill()));
  }
}
