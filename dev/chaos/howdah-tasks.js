// Stock nodes honour no limits, so they load only ./tasks. Howdah nodes load this file.
import { setTimeout as sleep } from "node:timers/promises";

import { defineTask } from "howdah";

import { LIMITS } from "./limits.js";
import { recorded } from "./recorded.js";

export { default as empty } from "./tasks/empty.js";
export { default as fail_once } from "./tasks/fail_once.js";
export { default as spin } from "./tasks/spin.js";
export { default as wait } from "./tasks/wait.js";

const run = recorded(({ ms }) => sleep(ms));

export default Object.fromEntries(
  Object.entries(LIMITS).map(([name, limits]) => [name, defineTask(name, { ...limits, run })]),
);
