import { defineTask, NEVER_BINDS, run } from "./define.js";

const limit = Number(process.env.BENCH_RATE_LIMIT ?? NEVER_BINDS);

export const empty = defineTask("empty", { run, rateLimit: { limit, per: "1s" } });
