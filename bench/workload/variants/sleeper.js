import { defineWorkflow } from "../../../dist/index.js";

export { default as empty } from "../tasks/empty.js";
export { default as ping } from "../tasks/ping.js";

export const sleeper = defineWorkflow("sleeper", { run: (_, { step }) => step.sleep("nap", "1d") });
