import type { NodeEvents } from "./events.ts";

/** For `--once`. A look that finds nothing counts only if no job was held: a job may add another. */
export async function runDry(events: NodeEvents, isAtRest: () => boolean): Promise<void> {
  let leased = 0;
  events.on("leaseEnded", (count) => (leased += count));
  await events.until(isAtRest);
  while (leased > 0) {
    leased = 0;
    events.emit("workAvailable");
    await events.until(isAtRest);
  }
}
