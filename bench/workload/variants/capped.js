import { defineTask, NEVER_BINDS, run } from "./define.js";

export const empty = defineTask("empty", { run, concurrency: NEVER_BINDS });
