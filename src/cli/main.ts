#!/usr/bin/env node
import { CommanderError } from "commander";

import { settlesWithin } from "../support/clock.ts";
import { ignore } from "../support/deferred.ts";
import { HowdahError } from "../support/errors.ts";
import { printable } from "../support/printable.ts";
import { makeProgram } from "./program.ts";

const FLUSH_MS = 1_000;

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode;
  console.error("howdah:", error instanceof HowdahError ? printable(error.message) : error);
  return error instanceof HowdahError ? error.exitCode : 1;
}

// A reader of the logs that goes away must not take running jobs with it.
process.stdout.on("error", ignore);

const exitCode = await makeProgram()
  .parseAsync()
  .then(() => process.exitCode, report);
const flushed = [process.stdout, process.stderr].map(
  (stream) => new Promise((resolve) => stream.write("", resolve)),
);
await settlesWithin(Promise.all(flushed), FLUSH_MS);
// An inline task may have left a timer or a socket open.
process.exit(exitCode);
