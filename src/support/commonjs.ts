// All that depends on the module system. build.js makes this file CommonJS in every build, so that it works
// the same in an application's bundle, whose bundler finds each `require` and does not follow `import`.

import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

import type * as CronParser from "cron-parser";
import type Json5 from "json5";
import type * as Pino from "pino";
import type * as PinoPretty from "pino-pretty";

// build.js drops these two lines.
const __filename = fileURLToPath(import.meta.url);
const require = createRequire(__filename);

/** Undefined in some bundles. */
export const OWN_PATH: string | undefined = typeof __filename === "string" ? __filename : undefined;

/** Libraries that are loaded on first use, by callers that cannot wait. */
export const libraries = {
  cronParser: () => require("cron-parser") as typeof CronParser,
  json5: () => require("json5") as typeof Json5,
  pino: () => require("pino") as typeof Pino,
  pinoPretty: () => require("pino-pretty") as typeof PinoPretty,
};

export function requireFor(path: string): NodeJS.Require {
  return createRequire(path);
}

export function importUrl(url: string): Promise<unknown> {
  return import(/* webpackIgnore: true */ url);
}
