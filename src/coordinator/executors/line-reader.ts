import { clearTimeout, setTimeout } from "node:timers";
import { MessageChannel, receiveMessageOnPort } from "node:worker_threads";

import { METHOD_OF_LEVEL } from "../../support/logger.ts";
import type { Logger, LogMeta } from "../../support/logger.ts";
import { outlets } from "../../support/output.ts";
import { LogCredit } from "../../worker-thread/log-credit.ts";
import { fromPortable } from "../../worker-thread/portable.ts";
import type { LineReport } from "../../worker-thread/protocol.ts";

/** Lines that come within this time of another are read, and so written, together. */
const PAUSE_MS = 10;

/** Passes on what one thread logs and prints. It has a port of its own, so that it can pause. */
export class LineReader {
  readonly channel = new MessageChannel();
  readonly credit = new LogCredit();
  readonly #logger: Logger;
  #pause: NodeJS.Timeout | undefined;

  constructor(logger: Logger) {
    this.#logger = logger;
    this.#listen();
  }

  flush(): void {
    for (let next; (next = receiveMessageOnPort(this.channel.port1));) {
      this.#pass(next.message as LineReport);
    }
  }

  close(): void {
    clearTimeout(this.#pause);
    this.channel.port1.close();
  }

  #listen(): void {
    this.channel.port1.once("message", (report: LineReport) => {
      this.#pause = setTimeout(() => this.#listen(), PAUSE_MS);
      this.#pass(report);
      this.flush();
    });
  }

  #pass(report: LineReport): void {
    this.credit.refund(report);
    if (report.type === "output") return outlets[report.stream].write(report.data);
    const meta = fromPortable(report.meta) as LogMeta | undefined;
    this.#logger.scope(report.scope)[METHOD_OF_LEVEL[report.level]](report.message, meta);
  }
}
