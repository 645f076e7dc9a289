import { bullmq } from "../engines/bullmq.ts";
import type { Engine, Queue } from "../engines/engine.ts";
import { floor } from "../engines/floor.ts";
import { GRAPHILE_BEST, graphileDefault, graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import { pgBoss } from "../engines/pg-boss.ts";
import { hasRedisServer } from "../../dev/redis.ts";
import { measureDrain } from "../measure/drain.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Entrant, type Sample, type Scenario, type Trial } from "./scenario.ts";
import { sweepGraphile } from "./sweep.ts";

/** Long enough for every close contender to finish, or nearly so. */
const WINDOW_MS = 6_000;

/** Handlers do nothing, so this is the cost of the queue itself. */
export const empty: Scenario = {
  name: "empty",
  unit: "jobs/s",
  shownDetails: { databaseCpuUsPerJob: "PostgreSQL CPU µs/job" },
  async plan(context) {
    const count = context.quick ? 1_000 : 200_000;
    const drain = { backlog: { task: "empty", count }, windowMs: WINDOW_MS };
    const draining = (engine: Engine, runsOnce = false): Entrant =>
      enter(engine, (queue, trial) => measureDrain(queue, trial, drain), { runsOnce });

    const entrants = [draining(howdah), draining(graphileDefault, true), draining(graphileTuned)];
    const notes: string[] = [];
    if (context.engines.includes(GRAPHILE_BEST)) {
      const { best, note } = await sweepGraphile(context, count / 2);
      const { engine, processes } = best;
      notes.push(note);
      entrants.push(
        enter(engine, (queue, trial) => measureDrain(queue, trial, { ...drain, processes }), {
          description: `${processes} × ${engine.description}`,
        }),
      );
    }
    entrants.push(draining(pgBoss));
    if (hasRedisServer()) entrants.push(enter(bullmq, drainRedis, { runsOnce: true }));
    else notes.push(`${bullmq.name} was skipped: redis-server is not on PATH.`);
    entrants.push(draining(floor));
    return { description: `drain ${formatCount(count)} empty jobs`, entrants, notes };

    async function drainRedis(queue: Queue, trial: Trial): Promise<Sample> {
      const { value, details } = await measureDrain(queue, trial, drain);
      return { value, details: { ...details, databaseCpuUsPerJob: NaN } };
    }
  },
};
