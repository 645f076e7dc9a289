import type { Queryable } from "../db/database.ts";
import { refreshLocks } from "../db/locks.ts";
import { monotonicNow } from "../support/clock.ts";
import { Loop } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import { Trouble } from "../support/trouble.ts";
import type { NodeContext } from "./context.ts";
import { idsOf } from "./holdings.ts";
import { heartbeatIntervalMs } from "./membership.ts";
import type { Pipeline } from "./pipeline.ts";

/** Keeps the locks of long jobs young, since graphile-worker frees any that is four hours old. */
export function lockKeeper(context: NodeContext, db: Queryable, pipeline: Pipeline): Service {
  const { holdings, dispatcher, leaser } = pipeline;
  const trouble = new Trouble("refresh the locks of long jobs", context.logger);
  const intervalMs = heartbeatIntervalMs(context.settings.leaseTimeout);

  return new Loop(async () => {
    const leasedBefore = monotonicNow() - intervalMs;
    const jobs = dispatcher
      .runningJobs()
      .filter(({ batch }) => batch.receivedAt < leasedBefore && !batch.identity.isFenced);
    const nodeId = jobs[0]?.batch.identity.id;
    if (nodeId === undefined) return intervalMs;
    try {
      const { latestTime } = holdings;
      const now = await refreshLocks(db, nodeId, latestTime, idsOf(jobs), context.nodeNow());
      // A lease that has not been heard of must stay later than any time that the node knows.
      if (!leaser.isInDoubt) holdings.sawTime(now);
      trouble.succeeded();
    } catch (error) {
      trouble.failed(error);
    }
    return intervalMs;
  });
}
