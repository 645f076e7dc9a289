import { defineTask, run } from "./define.js";

export const empty = defineTask("empty", { run, timeout: "1m", backoff: "fast", deadLetter: true });
