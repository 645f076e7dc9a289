// Makes a thread's `process` behave as task files expect of the main thread's, or say that it cannot.

import { constants } from "node:os";
import { WriteStream } from "node:tty";

import { codeOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import type { StreamName } from "../support/outlet.ts";
import type { SharedProcess, Terminal } from "./shared-process.ts";

export const INLINE_ADVICE = "Pass --threads 0 (threads: 0) to run tasks on the main thread.";

const MAIN_THREAD_ONLY = [
  ...["chdir", "umask", "abort", "dlopen"],
  ...["setuid", "seteuid", "setgid", "setegid", "setgroups", "initgroups"],
];
const TERMINAL_METHODS = [
  ...["getColorDepth", "hasColors", "getWindowSize"],
  ...["clearLine", "clearScreenDown", "cursorTo", "moveCursor"],
];

export function explainLimits(shared: SharedProcess, logger: Logger): void {
  for (const name of MAIN_THREAD_ONLY) {
    const original = Reflect.get(process, name) as ((...given: unknown[]) => unknown) | undefined;
    if (original === undefined) continue;
    Reflect.set(process, name, (...given: unknown[]) => {
      try {
        return original.apply(process, given);
      } catch (error) {
        throw isAboutThreads(error)
          ? Object.assign(error, { message: `${error.message}. ${INLINE_ADVICE}` })
          : error;
      }
    });
  }
  process.on("newListener", (name) => {
    if (!(name in constants.signals) || !shared.claimSignalWarning()) return;
    logger.warn(
      `Code in a thread listens for ${String(name)}, which threads never get. ` +
        `It can listen for "exit", or use a job's abortSignal. ${INLINE_ADVICE}`,
    );
  });
}

function isAboutThreads(error: unknown): error is Error {
  return (
    error instanceof Error &&
    (codeOf(error) === "ERR_WORKER_UNSUPPORTED_OPERATION" ||
      /self-register|context-aware/.test(error.message))
  );
}

/** So that the console has its colours. */
export function imitateTerminals(terminals: Partial<Record<StreamName, Terminal>>): void {
  for (const [name, size] of Object.entries(terminals)) {
    const methods = TERMINAL_METHODS.map((key) => [
      key,
      Reflect.get(WriteStream.prototype, key) as unknown,
    ]);
    Object.assign(process[name as StreamName], size, { isTTY: true }, Object.fromEntries(methods));
  }
}
