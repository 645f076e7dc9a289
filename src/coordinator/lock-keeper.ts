import type { Queryable } from "../db/database.ts";
import { refreshLocks } from "../db/locks.ts";
import { monotonicNow } from "../support/clock.ts";
import { Loop } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import { Trouble } from "../support/trouble.ts";
import type { NodeContext } from "./context.ts";
import type { HeldJob } from "./held-job.ts";
import { idsOf } from "./holdings.ts";
import type { Holdings } from "./holdings.ts";
import { heartbeatIntervalMs } from "./membership.ts";

/** Keeps the locks of long jobs young, since graphile-worker frees any that is four hours old. */
export function lockKeeper(
  context: NodeContext,
  db: Queryable,
  holdings: Holdings,
  runningJobs: () => HeldJob[],
): Service {
  const trouble = new Trouble("refresh the locks of long jobs", context.logger);
  const intervalMs = heartbeatIntervalMs(context.settings.leaseTimeout);

  return new Loop(async () => {
    const leasedBefore = monotonicNow() - intervalMs;
    const jobs = runningJobs().filter(
      ({ batch }) => batch.receivedAt < leasedBefore && !batch.identity.isFenced,
    );
    const nodeId = jobs[0]?.batch.identity.id;
    if (nodeId === undefined) return intervalMs;
    try {
      const { latestTime } = holdings;
      holdings.sawTime(await refreshLocks(db, nodeId, latestTime, idsOf(jobs), context.nodeNow()));
      trouble.succeeded();
    } catch (error) {
      trouble.failed(error);
    }
    return intervalMs;
  });
}
