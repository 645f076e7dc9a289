import { constants } from "node:os";

import { messageOf } from "../src/support/errors.ts";

/**
 * Runs a script's main function. Ctrl-C aborts its signal instead of ending the process, so that it
 * can clean up. A failure becomes one message and a non-zero exit code.
 */
export async function runScript(
  name: string,
  main: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const interruption = new AbortController();
  const interrupt = (signal: NodeJS.Signals): void => {
    process.exitCode = 128 + constants.signals[signal];
    interruption.abort();
    // A database that has stopped answering must not make the script impossible to leave.
    setTimeout(() => process.exit(), 10_000).unref();
  };
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, interrupt);
  for (const stream of [process.stdout, process.stderr]) {
    stream.on("error", () => interrupt("SIGPIPE"));
  }

  try {
    await main(interruption.signal);
  } catch (error) {
    if (interruption.signal.aborted) return;
    console.error(`The ${name} failed: ${messageOf(error)}`);
    process.exitCode = 1;
  }
}
