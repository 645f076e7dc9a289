// The process's standard output and error, which all of its nodes share.

import { monotonicNow } from "./clock.ts";
import { ignore } from "./deferred.ts";
import type { Logger } from "./logger.ts";
import { Outlet } from "./outlet.ts";
import type { StreamName } from "./outlet.ts";
import { SteadyWriter } from "./steady-writer.ts";
import { tryWriteFor } from "./try-write.ts";
import type { StandardStream } from "./try-write.ts";

/** The longest that a slow reader delays the process's exit. */
const EXIT_WAIT_MS = 10_000;

export const outlets: Readonly<Record<StreamName, Outlet>> = {
  stdout: new Outlet("stdout"),
  stderr: new Outlet("stderr"),
};

/** Called as the process exits, to hand over lines that are still on their way from threads. */
export const lastCalls = new Set<() => void>();

let writers: SteadyWriter[] | undefined;
let exitDeadline = Infinity;

/**
 * From now on no reader can block the event loop or end the process. The change is made beneath
 * `write`, so that the application's lines and ours keep their order, and capturing still works.
 */
export function shieldFromReaders(logger: Logger): void {
  for (const [name, outlet] of Object.entries(outlets)) {
    outlet.onDropped = (lines) =>
      logger.warn(`Dropped ${lines} lines, because ${name} was not read in time`, { lines });
  }
  if (writers) return;
  writers = (["stdout", "stderr"] as const).flatMap((name) => shield(name) ?? []);
  process.on("exit", finish);
}

/** Waiting for readers must not delay the exit beyond `ms` from now. */
export function exitWithin(ms: number): void {
  exitDeadline = Math.min(exitDeadline, monotonicNow() + ms);
}

/** Resolves when `process.exit()` would no longer cut the output short. */
export async function outputIsSafe(): Promise<void> {
  if (writers) return;
  // Lets the outlets write their batches.
  await Promise.resolve();
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write("", resolve));
  }
}

function shield(name: StreamName): SteadyWriter | undefined {
  const stream: StandardStream = process[name];
  stream.on("error", ignore);
  const tryWrite = tryWriteFor(stream);
  if (tryWrite === undefined) return undefined;
  const writer = new SteadyWriter(tryWrite, stream.isTTY);
  stream._writev = undefined;
  stream._write = (data: string | Buffer, encoding, done) =>
    writer.write(typeof data === "string" ? Buffer.from(data, encoding) : data, done);
  outlets[name].hurry = () => writer.advance();
  return writer;
}

function finish(): void {
  const deadline = Math.min(exitDeadline, monotonicNow() + EXIT_WAIT_MS);
  for (const call of lastCalls) call();
  for (const outlet of Object.values(outlets)) outlet.finish();
  for (const writer of writers ?? []) writer.finishBy(deadline);
}
