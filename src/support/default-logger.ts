import { libraries } from "./commonjs.ts";
import { messageOf } from "./errors.ts";
import { Logger, METHOD_OF_LEVEL, wantsDebug } from "./logger.ts";
import type { LogMeta } from "./logger.ts";
import { outlets } from "./output.ts";
import { printable } from "./printable.ts";

/** pino would write these twice, and a parser keeps only one of the two. */
const PINO_KEYS = ["level", "time", "msg"];

/** pino JSON on standard output, or plain lines if that is a terminal. */
export function createDefaultLogger(): Logger {
  const { pino } = libraries.pino();
  const format = process.stdout.isTTY ? readableLine() : (line: string) => line;
  const log = pino(
    { level: wantsDebug() ? "debug" : "info", serializers: { error: pino.stdSerializers.err } },
    { write: (line) => outlets.stdout.write(format(line)) },
  );
  return new Logger((scope) => (level, message, meta) => {
    const method = METHOD_OF_LEVEL[level];
    try {
      log[method](withoutClashes({ ...meta, ...scope }), "%s", message);
    } catch (error) {
      // pino lets through what a getter throws, and cannot take a frozen error.
      const { taskIdentifier, jobId } = scope;
      log[method]({ taskIdentifier, jobId, metaError: messageOf(error) }, "%s", messageOf(message));
    }
  });
}

function withoutClashes(fields: LogMeta): LogMeta {
  for (const key of PINO_KEYS) {
    if (!(key in fields)) continue;
    fields[`_${key}`] = fields[key];
    fields[key] = undefined;
  }
  return fields;
}

function readableLine(): (line: string) => string {
  const { prettyFactory } = libraries.pinoPretty();
  const pretty = prettyFactory({ ignore: "pid,hostname,label,workerId", singleLine: true });
  const revive = (_key: string, value: unknown): unknown =>
    typeof value === "string" ? printable(value) : value;
  return (line) => {
    const { stack, ...fields } = JSON.parse(line, revive) as LogMeta;
    return typeof stack === "string" ? `${pretty(fields)}${stack}\n` : pretty({ ...fields, stack });
  };
}
