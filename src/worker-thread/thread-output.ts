// A thread's logs and console, which go to the coordinator through a port.

import { messageOf } from "../support/errors.ts";
import { Logger } from "../support/logger.ts";
import type { LogMeta, LogScope } from "../support/logger.ts";
import { toPortable } from "./portable.ts";
import type { LineReport } from "./protocol.ts";

type Send = (report: LineReport) => void;

export function threadLogger(send: Send): Logger {
  return new Logger((givenScope) => {
    let scope: LogScope | undefined;
    return (level, message: unknown, givenMeta) => {
      scope ??= toPortable(givenScope) as LogScope;
      const meta = toPortable(givenMeta) as LogMeta | undefined;
      send({ type: "log", level, message: messageOf(message), meta, scope });
    };
  });
}

/** Node's own way keeps text in the thread, without limit, until its loop turns and the reader reads. */
export function redirectConsole(send: Send): void {
  for (const stream of ["stdout", "stderr"] as const) {
    process[stream]._writev = (chunks, done) => {
      for (const { chunk, encoding } of chunks) {
        send({ type: "output", stream, data: portableData(chunk as string | Buffer, encoding) });
      }
      done();
    };
  }
}

function portableData(chunk: string | Buffer, encoding: BufferEncoding): string | Uint8Array {
  if (typeof chunk === "string" && encoding === "utf8") return chunk;
  // A copy, or the whole pool that a small Buffer is cut from would be sent.
  return new Uint8Array(typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk);
}
