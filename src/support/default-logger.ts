import { createRequire } from "node:module";

import type { DestinationStream, pino as Pino } from "pino";
import type { prettyFactory as PrettyFactory } from "pino-pretty";

import { Logger, METHOD_OF_LEVEL } from "./logger.ts";
import { printable } from "./printable.ts";

// Loaded on first use: an application with a logger of its own needs neither.
const load = createRequire(import.meta.url);

/** pino JSON on standard output, or plain lines if that is a terminal. */
export function createDefaultLogger(debug: boolean): Logger {
  const { pino } = load("pino") as { pino: typeof Pino };
  const log = pino(
    { level: debug ? "debug" : "info", serializers: { error: pino.stdSerializers.err } },
    batchedOutput(process.stdout.isTTY ? readableLine() : (line) => line),
  );
  return new Logger((scope) => (level, message, meta) => {
    log[METHOD_OF_LEVEL[level]]({ ...meta, ...scope }, "%s", message);
  });
}

/** One write for all the lines of a turn, such as those of a chunk of jobs. */
function batchedOutput(format: (line: string) => string): DestinationStream {
  let pending = "";
  const flush = (): void => {
    if (pending !== "") process.stdout.write(pending);
    pending = "";
  };
  return {
    write(line) {
      if (pending === "") queueMicrotask(flush);
      pending += format(line);
    },
  };
}

function readableLine(): (line: string) => string {
  const { prettyFactory } = load("pino-pretty") as { prettyFactory: typeof PrettyFactory };
  const pretty = prettyFactory({ ignore: "pid,hostname,label,workerId", singleLine: true });
  const revive = (_key: string, value: unknown): unknown =>
    typeof value === "string" ? printable(value) : value;
  return (line) => pretty(JSON.parse(line, revive));
}
