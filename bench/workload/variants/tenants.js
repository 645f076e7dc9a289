import run from "../tasks/wait.js";
import { defineTask } from "./define.js";

export const plain = run;
export const capped = defineTask("capped", { run, concurrency: { limit: 2, key: "tenant" } });
export const metered = defineTask("metered", {
  run,
  rateLimit: { limit: 100, per: "1s", key: "tenant" },
});
export const fair = defineTask("fair", { run, fairBy: "tenant" });
