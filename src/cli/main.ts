#!/usr/bin/env node
import { CommanderError } from "commander";

import { allowedCpus } from "../config/cpus.ts";
import { makeNode } from "../graphile/make-node.ts";
import { migrateWith } from "../graphile/runner.ts";
import { resolveSetup } from "../graphile/setup.ts";
import { settlesWithin } from "../support/clock.ts";
import { ignore } from "../support/deferred.ts";
import { HowdahError } from "../support/errors.ts";
import { parseArguments } from "./arguments.ts";

const FLUSH_MS = 200;

async function main(argv: readonly string[]): Promise<void> {
  const { modes, flags } = parseArguments(argv);
  const defaultThreads = (jobs: number): number => Math.min(jobs, allowedCpus());
  const setup = resolveSetup({}, { explicit: flags, defaultThreads });

  if (modes.schemaOnly) {
    await migrateWith(setup);
    return setup.logger.info("The schema is up to date");
  }
  const node = makeNode(setup, { once: modes.once === true, taskList: undefined });
  await node.start();
  await node.finished;
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode;
  console.error("howdah:", error instanceof HowdahError ? error.message : error);
  return error instanceof HowdahError ? error.exitCode : 1;
}

// A reader of the logs that goes away must not take running jobs with it.
process.stdout.on("error", ignore);

const exitCode = await main(process.argv.slice(2)).then(() => 0, report);
const flushed = [process.stdout, process.stderr].map(
  (stream) => new Promise((resolve) => stream.write("", resolve)),
);
await settlesWithin(Promise.all(flushed), FLUSH_MS);
// An inline task may have left a timer or a socket open.
process.exit(exitCode);
