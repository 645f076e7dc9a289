import type { Queryable } from "../../db/database.ts";
import { refreshLocks } from "../../db/locks.ts";
import { monotonicNow } from "../../support/clock.ts";
import type { Service } from "../../support/service.ts";
import { heartbeatIntervalMs } from "../cluster/membership.ts";
import type { NodeContext } from "../context.ts";
import { idsOf } from "../held-jobs.ts";
import type { HeldJobs } from "../held-jobs.ts";
import type { Leaser } from "../lease/leaser.ts";
import { chore } from "./chore.ts";

/** Keeps the locks of long jobs young, since graphile-worker frees any that is four hours old. */
export function lockRefresher(
  context: NodeContext,
  db: Queryable,
  held: HeldJobs,
  leaser: Leaser,
): Service {
  const intervalMs = heartbeatIntervalMs(context.settings.leaseTimeout);
  return chore("refresh the locks of long jobs", context, async () => {
    const { identity } = context;
    const leasedBefore = monotonicNow() - intervalMs;
    const jobs = held
      .jobs()
      // A write that is being repeated would miss a lock that is newer than its first try.
      .filter((job) => !job.hasEnded)
      .filter(({ receipt }) => receipt.receivedAt < leasedBefore && receipt.identity === identity);
    if (jobs.length === 0) return intervalMs;
    const now = await refreshLocks(
      db,
      identity.id,
      held.latestTime,
      idsOf(jobs),
      context.nodeNow(),
    );
    // A lease that has not been heard of must stay later than any time that the node knows.
    if (!leaser.isInDoubt) held.sawTime(now);
    return intervalMs;
  });
}
