import { setImmediate } from "node:timers";

import type { LineReport } from "./protocol.ts";

const LIMIT = 4 * 2 ** 20;
/** Makes the limit about 4,000 short lines. */
const REPORT_COST = 2 ** 10;

/**
 * Limits the lines that a thread has sent and the coordinator has not yet dealt with. A port has no
 * limit of its own, so a handler that logs in a loop would fill the memory and starve the main thread.
 */
export class LogCredit {
  readonly buffer: SharedArrayBuffer;
  readonly #spent: Int32Array;
  #owed = 0;

  constructor(buffer = new SharedArrayBuffer(4)) {
    this.buffer = buffer;
    this.#spent = new Int32Array(buffer);
  }

  /** In the thread, which waits here for the coordinator; never for the reader of the logs. */
  spend(report: LineReport): void {
    for (let spent; (spent = Atomics.load(this.#spent, 0)) >= LIMIT;) {
      Atomics.wait(this.#spent, 0, spent);
    }
    Atomics.add(this.#spent, 0, costOf(report));
  }

  /** In the coordinator. It takes effect only after the event loop has turned. */
  refund(report: LineReport): void {
    if (this.#owed === 0) setImmediate(this.#pay);
    this.#owed += costOf(report);
  }

  readonly #pay = (): void => {
    Atomics.sub(this.#spent, 0, this.#owed);
    Atomics.notify(this.#spent, 0);
    this.#owed = 0;
  };
}

function costOf(report: LineReport): number {
  const { length } = report.type === "log" ? report.message : report.data;
  return Math.min(LIMIT, REPORT_COST + length);
}
