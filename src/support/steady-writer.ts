import { setImmediate, setTimeout } from "node:timers";

import { monotonicNow } from "./clock.ts";
import { asError } from "./errors.ts";
import type { TryWrite } from "./try-write.ts";

/** A reader that has taken nothing for this long is not waited for. */
const STALLED_MS = 1_000;
const MAX_RETRY_MS = 50;
/** Programs expect a terminal to be written at once. It gets this much of each second for that. */
const TERMINAL_WAIT_MS = 50;

interface Chunk {
  rest: Buffer;
  readonly done: (error?: Error) => void;
}

const neverNotified = new Int32Array(new SharedArrayBuffer(4));

/** Does the writes of one stream, a chunk at a time, without letting its reader hold up the event loop. */
export class SteadyWriter {
  readonly #tryWrite: TryWrite;
  readonly #isTerminal: boolean;
  #chunk: Chunk | undefined;
  #fullSince: number | undefined;
  #blocksUntil = -Infinity;
  #isExiting = false;
  #isRetryDue = false;

  constructor(tryWrite: TryWrite, isTerminal: boolean) {
    this.#tryWrite = tryWrite;
    this.#isTerminal = isTerminal;
  }

  write(bytes: Buffer, done: Chunk["done"]): void {
    this.#chunk = { rest: bytes, done };
    this.advance();
  }

  /** No timer fires once the process is exiting, so from here on writes wait for a reader that reads. */
  finishBy(deadline: number): void {
    this.#isExiting = true;
    this.#blocksUntil = deadline;
    this.advance();
  }

  /** Writes what there is room for now. */
  advance(): void {
    const chunk = this.#chunk;
    if (chunk === undefined) return;
    let failure: Error | undefined;
    try {
      if (!this.#send(chunk)) return this.#retryLater();
    } catch (error) {
      failure = asError(error);
    }
    this.#chunk = undefined;
    chunk.done(failure);
  }

  /** Returns whether all of the chunk has gone. */
  #send(chunk: Chunk): boolean {
    while (chunk.rest.length > 0) {
      const written = this.#tryWrite(chunk.rest);
      if (written > 0) {
        chunk.rest = chunk.rest.subarray(written);
        this.#fullSince = undefined;
      } else if (this.#mayBlock()) Atomics.wait(neverNotified, 0, 0, 0.2);
      else return false;
    }
    return true;
  }

  #mayBlock(): boolean {
    const now = monotonicNow();
    if (now - (this.#fullSince ??= now) >= STALLED_MS) return false;
    if (this.#isTerminal && !this.#isExiting && now > this.#blocksUntil + 1_000) {
      this.#blocksUntil = now + TERMINAL_WAIT_MS;
    }
    return now < this.#blocksUntil;
  }

  #retryLater(): void {
    if (this.#isRetryDue) return;
    this.#isRetryDue = true;
    const retry = (): void => {
      this.#isRetryDue = false;
      this.advance();
    };
    const fullMs = monotonicNow() - (this.#fullSince ?? 0);
    // A timer's millisecond for each pipeful would slow down a reader that keeps up.
    if (fullMs < 0.2) setImmediate(retry);
    else setTimeout(retry, Math.min(fullMs / 2, MAX_RETRY_MS));
  }
}
