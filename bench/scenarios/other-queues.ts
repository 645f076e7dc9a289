import { hasRedisServer } from "../../dev/redis.ts";
import { bullmq } from "../engines/bullmq.ts";
import type { Engine } from "../engines/engine.ts";
import { floor } from "../engines/floor.ts";
import { howdah } from "../engines/howdah.ts";
import { pgBoss } from "../engines/pg-boss.ts";
import { measureDrain } from "../measure/drain.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Entrant, type Scenario } from "./scenario.ts";

/** Handlers do nothing, so this is the cost of each queue itself. */
export const otherQueues: Scenario = {
  name: "other-queues",
  unit: "jobs/s",
  plan({ quick }) {
    const count = quick ? 1_000 : 150_000;
    const drain = { backlog: { task: "empty", count }, windowMs: 3_000 };
    const draining = (engine: Engine): Entrant =>
      enter(engine, (queue, trial) => measureDrain(queue, trial, drain), {
        runsOnce: engine === bullmq || engine === pgBoss,
      });
    return {
      description: `drain ${formatCount(count)} empty jobs`,
      entrants: [howdah, pgBoss, ...(hasRedisServer() ? [bullmq] : []), floor].map(draining),
      notes: hasRedisServer() ? [] : [`${bullmq.name} was skipped: redis-server is not on PATH.`],
    };
  },
};
