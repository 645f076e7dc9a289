import { createHash } from "node:crypto";

import type { JobShape } from "../engines/engine.ts";
import { FOR_LONGER_JOBS } from "../engines/graphile-worker.ts";
import { roundsLasting } from "../measure/calibration.ts";
import { workload } from "./workload.ts";

/**
 * The headline: an application's jobs, all at once. Its definition was fixed before any tuning, and
 * must not follow the results.
 */
export const mixed = workload("mixed", () => {
  const rounds = roundsLasting(20);
  return {
    description: "the mixed workload",
    backlog: { task: "mixed", count: 8_000, shapeOf: (n) => shapeOf(n, rounds) },
    tasks: 30,
    logsSuccess: true,
    against: FOR_LONGER_JOBS,
    windowMs: 4_000,
  };
});

function shapeOf(n: number, rounds: number): JobShape {
  const draw = (what: string): number =>
    createHash("md5").update(`${what} ${n}`).digest().readUInt32BE() / 2 ** 32;
  const work = draw("computes") < 0.05 ? { rounds } : { ms: 1 + Math.floor(10 * draw("waits")) };
  return {
    payload: { ...work, fails: draw("fails") < 0.02 },
    // From 100 bytes to 20 KB, with each factor of ten as likely as another.
    bytes: 100 * 200 ** draw("bytes"),
    priority: draw("priority") < 0.1 ? -1 : draw("priority") < 0.8 ? 0 : 1,
    key: draw("has key") < 0.1 ? `key ${n}` : undefined,
    queue: draw("has queue") < 0.05 ? `queue ${Math.floor(100 * draw("queue"))}` : undefined,
    maxAttempts: draw("single attempt") < 0.05 ? 1 : undefined,
  };
}
