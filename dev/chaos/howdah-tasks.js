// Stock nodes honour no limits or timeouts, so they load only ./tasks. Howdah nodes load this file.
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

export default Object.fromEntries([...limited, ...hanging]);
