import { hasRedisServer, startRedis } from "../../dev/redis.ts";
import type { Queue } from "../engines/engine.ts";
import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { measureDrain } from "../measure/drain.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Entrant, type Sample, type Scenario, type Trial } from "./scenario.ts";

interface Variant {
  flags: string[];
  usesRedis?: true;
}

const tasks = (name: string): string[] => ["--tasks", `variants/${name}.js`];

const VARIANTS = {
  howdah: { flags: [] },
  "with metrics": { flags: ["--http", "127.0.0.1:0"] },
  "by defineTask": { flags: tasks("defined") },
  "with tracing": { flags: [...tasks("traced"), "--tracing"] },
  "with history": { flags: ["--keep-completed", "1h"] },
  "beside a limited task": { flags: tasks("beside-limited") },
  "under a cap": { flags: tasks("capped") },
  "under a rate limit": { flags: tasks("rate-limited") },
  "under a rate limit in Redis": { flags: tasks("rate-limited"), usesRedis: true },
} satisfies Record<string, Variant>;

/** Handlers do nothing and no limit binds, so this is what each feature costs at the worst. */
export const features: Scenario = {
  name: "features",
  unit: "jobs/s",
  shownDetails: { databaseCpuUsPerJob: "PostgreSQL CPU µs/job" },
  plan({ quick }) {
    const backlog = { task: "empty", count: quick ? 1_000 : 60_000 };
    return {
      description: `drain ${formatCount(backlog.count)} empty jobs with one feature on`,
      entrants: entrantsFor(VARIANTS, (queue, trial) => measureDrain(queue, trial, { backlog })),
    };
  },
};

const LIMIT = 100;

export const bindingLimit: Scenario = {
  name: "binding-limit",
  unit: "% of the limit",
  plan({ quick }) {
    const windows = quick ? 1 : 4;
    // The first starts need not wait for a window.
    const drain = { backlog: { task: "empty", count: LIMIT * (windows + 1) }, processes: 3 };
    const variants = {
      howdah: VARIANTS["under a rate limit"],
      "in Redis": VARIANTS["under a rate limit in Redis"],
    };
    const measure = async (queue: Queue, trial: Trial): Promise<Sample> => {
      const { details } = await measureDrain(queue, trial, drain);
      return { value: (100 * windows * 1_000) / (details.drainMs ?? NaN), details };
    };
    return {
      description: `3 nodes drain a backlog under a limit of ${LIMIT} a second`,
      entrants: entrantsFor(variants, measure, { BENCH_RATE_LIMIT: String(LIMIT) }),
    };
  },
};

function entrantsFor(
  variants: Record<string, Variant>,
  measure: (queue: Queue, trial: Trial) => Promise<Sample>,
  ownEnv: Record<string, string> = {},
): Entrant[] {
  return Object.entries(variants)
    .filter(([, { usesRedis }]) => !usesRedis || hasRedisServer())
    .map(([label, { flags, usesRedis }]) => {
      const run = async (queue: SharedQueue, trial: Trial): Promise<Sample> => {
        const redis = usesRedis && (await startRedis());
        const options = { flags: redis ? [...flags, "--redis", redis.url] : flags };
        const startWorker: Queue["startWorker"] = (env) =>
          queue.startWorker({ ...env, ...ownEnv }, options);
        return measure({ ...queue, startWorker }, trial).finally(() => redis?.remove());
      };
      return enter(howdah, run, { label, description: [howdah.description, ...flags].join(" ") });
    });
}
