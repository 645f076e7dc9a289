// Each file here stands in for the task folder, with the empty task defined in its own way.
export { defineTask } from "../../../dist/index.js";
export { default as run } from "../tasks/empty.js";

export const NEVER_BINDS = 1_000_000_000;
