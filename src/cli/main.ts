#!/usr/bin/env node
import { CommanderError } from "commander";

import { ignore } from "../support/deferred.ts";
import { HowdahError } from "../support/errors.ts";
import { outputIsSafe } from "../support/output.ts";
import { printable } from "../support/printable.ts";
import { makeProgram } from "./program.ts";
import { withoutSecrets } from "./secrets.ts";

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode;
  console.error(
    "howdah:",
    error instanceof HowdahError ? printable(withoutSecrets(error.message)) : error,
  );
  return error instanceof HowdahError ? error.exitCode : 1;
}

// A reader may go away when it has seen enough, as `head` does.
process.stdout.on("error", ignore);

const exitCode = await makeProgram()
  .parseAsync()
  .then(() => process.exitCode, report);
await outputIsSafe();
// An inline task may have left a timer or a socket open.
process.exit(exitCode);
