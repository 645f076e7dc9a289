// Writing to standard output or error without ever waiting. Node's own writes wait on a terminal, and
// on a pipe that a subprocess has inherited: the two share one blocking mode, which a spawn turns on.
// A thread for the writes would not do, because one that is stuck in a write keeps the process from exiting.

import { constants, openSync, readSync, writeSync } from "node:fs";

import { codeOf } from "./errors.ts";

/** Returns how many bytes there was room for. */
export type TryWrite = (bytes: Buffer) => number;

export type StandardStream = NodeJS.WriteStream & {
  readonly fd?: number;
  readonly _handle?: { setBlocking?(isBlocking: boolean): void };
};

const { O_RDONLY, O_WRONLY, O_NONBLOCK, O_NOCTTY } = constants;

/** Undefined for a file, which has no reader to wait for, and where Node gives no means. */
export function tryWriteFor({ fd, _handle: handle }: StandardStream): TryWrite | undefined {
  if (process.platform === "win32" || fd === undefined || !handle?.setBlocking) return undefined;

  // Linux opens a pipe or a terminal anew, with a mode that no subprocess shares.
  const own = openIfPossible(`/proc/self/fd/${fd}`, O_WRONLY | O_NONBLOCK | O_NOCTTY);
  if (own !== undefined) return (bytes) => writeWhatFits(own, bytes);

  const isBlocking = modeReader(fd);
  return (bytes) => {
    const wasBlocking = isBlocking();
    if (wasBlocking !== false) handle.setBlocking?.(false);
    try {
      return writeWhatFits(fd, bytes);
    } finally {
      // Most programs fail if their output is full and does not block.
      if (wasBlocking) handle.setBlocking?.(true);
    }
  };
}

/** Its answer is undefined on systems that do not tell. */
function modeReader(fd: number): () => boolean | undefined {
  const info = openIfPossible(`/proc/self/fdinfo/${fd}`, O_RDONLY);
  const buffer = Buffer.alloc(64);
  return () => {
    if (info === undefined) return undefined;
    const text = buffer.toString("latin1", 0, readSync(info, buffer, 0, buffer.length, 0));
    const flags = /flags:\s*(\d+)/.exec(text)?.[1];
    return flags === undefined ? undefined : (parseInt(flags, 8) & O_NONBLOCK) === 0;
  };
}

function writeWhatFits(fd: number, bytes: Buffer): number {
  try {
    return writeSync(fd, bytes);
  } catch (error) {
    if (codeOf(error) === "EAGAIN") return 0;
    throw error;
  }
}

function openIfPossible(path: string, flags: number): number | undefined {
  try {
    return openSync(path, flags);
  } catch {
    return undefined;
  }
}
