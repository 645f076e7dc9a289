import { hasAdminToken } from "../../config/settings.ts";
import { ACTIVITY_STEP_SECONDS, recordActivity } from "../../db/activity.ts";
import type { Queryable } from "../../db/database.ts";
import { ignore } from "../../support/deferred.ts";
import { Loop } from "../../support/service.ts";
import type { Service } from "../../support/service.ts";
import type { NodeContext } from "../context.ts";

/** Twice a step, so that each step gets its share whenever the node started. */
const INTERVAL_MS = (ACTIVITY_STEP_SECONDS * 1000) / 2;

/** Adds this node's jobs to the cluster's throughput. It is only for a chart, so it never retries. */
export function activityRecorder({ events, settings }: NodeContext, db: Queryable): Service {
  const samplesDepth = settings.http !== undefined && hasAdminToken(settings);
  let counts = { completed: 0, failed: 0 };
  events.on("jobEnded", (_job, { outcome: { kind } }) => {
    if (kind === "done") counts.completed += 1;
    else if (kind === "retry" || kind === "failed") counts.failed += 1;
  });

  const loop = new Loop(async () => {
    const recent = counts;
    counts = { completed: 0, failed: 0 };
    if (samplesDepth || recent.completed + recent.failed > 0) {
      await recordActivity(db, recent, samplesDepth).catch(ignore);
    }
    return INTERVAL_MS;
  });
  return { start: () => loop.start(samplesDepth ? 0 : INTERVAL_MS), stop: () => loop.stop() };
}
