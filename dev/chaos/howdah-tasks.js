// Stock nodes honour no limits or timeouts, so they load only ./tasks. Howdah nodes load this file.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

import { defineTask } from "howdah";

import { LIMITS } from "./limits.js";
import { recorded } from "./recorded.js";
import { TIMEOUTS } from "./timeouts.js";

export { default as empty } from "./tasks/empty.js";
export { default as fail_once } from "./tasks/fail_once.js";
export { default as obey } from "./tasks/obey.js";
export { default as spin } from "./tasks/spin.js";
export { default as wait } from "./tasks/wait.js";
export { approve, flow, part } from "./workflow-tasks.js";

const HANGS = {
  hang_obeying: (ms, { abortSignal }) => sleep(ms, undefined, { signal: abortSignal }),
  hang_ignoring: (ms) => sleep(ms),
  hang_in_query: (ms, { query }) => query("select pg_sleep($1)", [ms / 1_000]),
};
/** Still long enough for the handler to await, so that a timeout left over from before would show. */
const RETRY_MS = 10;

const limited = Object.entries(LIMITS).map(([name, limits]) => [
  name,
  defineTask(name, { ...limits, run: recorded(({ ms }) => sleep(ms)) }),
]);

const hanging = Object.entries(TIMEOUTS).map(([name, timeout]) => [
  name,
  defineTask(name, {
    timeout,
    // Short, so that the retry meets a handler that was abandoned and still runs.
    backoff: () => 100,
    run: recorded(({ ms }, helpers) =>
      helpers.job.attempts === 1 ? HANGS[name](ms, helpers) : sleep(RETRY_MS),
    ),
  }),
]);

/** A megabyte, which is several times what a pipe holds. */
async function chatter({ ms }, { logger }) {
  for (let line = 0; line < 250; line++) logger.info("chatter ".repeat(500));
  await sleep(ms);
}

/** A program that inherits the pipe makes it blocking, for the node too and for good. */
async function spawnAndChatter(payload, helpers) {
  await once(spawn("exit", { shell: true, stdio: "inherit" }), "exit");
  await chatter(payload, helpers);
}

// Named after the node, so that a fault can pick the one that logs.
const chattering = Object.entries({ chatter, spawn_and_chatter: spawnAndChatter }).map(
  ([name, handler]) => [`${name}_on_${process.env.CHAOS_NODE}`, recorded(handler)],
);

export default Object.fromEntries([...limited, ...hanging, ...chattering]);
