import { defineTask, run } from "./define.js";

export const empty = run;
export const idle = defineTask("idle", { run, concurrency: 5, rateLimit: { limit: 5, per: "1s" } });
