export type StreamName = "stdout" | "stderr";

/** The most that waits for the reader of one stream. */
const MAX_WAITING = 16 * 2 ** 20;
/** What a write costs in memory beyond its text, while it waits. */
const WRITE_OVERHEAD = 128;
const MAX_BATCH = 64 * 2 ** 10;

/** Howdah's way to one of the process's streams. It drops lines that too much is already waiting before. */
export class Outlet {
  onDropped: ((lines: number) => void) | undefined;
  /** Moves on what is waiting. Once a turn would not keep up with a long turn that logs much. */
  hurry: (() => void) | undefined;
  readonly #name: StreamName;
  #batch = "";
  #waitingWrites = 0;
  /** Undefined unless lines are being dropped. */
  #dropped: number | undefined;
  #isExiting = false;

  constructor(name: StreamName) {
    this.#name = name;
  }

  /** One write for all the text of a turn, such as the lines of a chunk of jobs. */
  write(data: string | Uint8Array): void {
    if (typeof data !== "string") {
      this.#flush();
      return this.#send(data);
    }
    if (this.#batch === "") queueMicrotask(this.#flush);
    this.#batch += data;
    if (this.#isExiting || this.#batch.length >= MAX_BATCH) this.#flush();
  }

  /** For the process's exit, after which no callback runs. */
  finish(): void {
    this.#isExiting = true;
    this.#flush();
    this.#resume();
  }

  readonly #flush = (): void => {
    const batch = this.#batch;
    this.#batch = "";
    if (batch !== "") this.#send(batch);
  };

  #send(data: string | Uint8Array): void {
    // Looked up each time, since applications and tests replace it or its `write`.
    const stream = process[this.#name];
    this.hurry?.();
    const waiting = stream.writableLength + this.#waitingWrites * WRITE_OVERHEAD;
    if (this.#dropped !== undefined) {
      this.#dropped += countLines(data);
    } else if (!stream.writableLength) {
      stream.write(data);
    } else if (waiting < MAX_WAITING || this.#isExiting) {
      this.#waitingWrites++;
      stream.write(data, this.#written);
    } else {
      // One gap, until the reader has caught up, is easier to account for than many.
      this.#dropped = countLines(data);
      stream.write("", this.#resume);
    }
  }

  readonly #written = (): void => {
    this.#waitingWrites--;
  };

  readonly #resume = (): void => {
    const lines = this.#dropped;
    this.#dropped = undefined;
    if (lines !== undefined) this.onDropped?.(lines);
  };
}

function countLines(data: string | Uint8Array): number {
  const text = typeof data === "string" ? data : Buffer.from(data).toString("latin1");
  let lines = 0;
  for (let at = -1; (at = text.indexOf("\n", at + 1)) !== -1;) lines++;
  return lines;
}
