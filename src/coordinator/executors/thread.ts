import { MessageChannel, receiveMessageOnPort } from "node:worker_threads";
import type { Worker } from "node:worker_threads";

import { settlesWithin } from "../../support/clock.ts";
import { deferred, ignore } from "../../support/deferred.ts";
import { codeOf, HowdahError, messageOf } from "../../support/errors.ts";
import { METHOD_OF_LEVEL } from "../../support/logger.ts";
import type { Logger, LogMeta } from "../../support/logger.ts";
import type { TaskInfo } from "../../tasks/policy.ts";
import { Board } from "../../worker-thread/board.ts";
import { fromPortable } from "../../worker-thread/portable.ts";
import type {
  AbortOrder,
  Chunk,
  Order,
  Report,
  SetupResult,
  ThreadSetup,
} from "../../worker-thread/protocol.ts";
import type { NodeEvents } from "../events.ts";
import type { Executor, ExecutorListener } from "./executor.ts";
import type { PermitBroker } from "./permit-broker.ts";

/** Calls an export of worker-thread/entry.ts in one particular thread. */
export type Call = (name: string, argument: object, transferList?: object[]) => Promise<unknown>;

/** The part of a thread's setup that is the same for all. */
export type SharedSetup = Omit<ThreadSetup, "port" | "boardCells" | "boardBuffer">;

export interface ThreadOptions {
  readonly slots: number;
  readonly broker: PermitBroker;
  readonly logger: Logger;
  readonly events: NodeEvents;
}

/** The time for disposing of a context. A shutdown may allow less. */
const POLITE_CLOSE_MS = 10_000;

/** The coordinator's end of one piscina thread. */
export class Thread implements Executor {
  readonly board: Board;
  readonly #worker: Worker;
  readonly #call: Call;
  readonly #options: ThreadOptions;
  readonly #channel = new MessageChannel();
  readonly #exit = deferred<string>();
  #listener: ExecutorListener | undefined;
  #crash: string | undefined;
  #isUsable = true;
  #isSetUp = false;

  constructor(worker: Worker, call: Call, options: ThreadOptions) {
    this.board = new Board(options.slots);
    this.#worker = worker;
    this.#call = call;
    this.#options = options;
    this.#channel.port1.on("message", (report: Report) => this.#receive(report));
    worker.on("error", (error) => {
      this.#isUsable = false;
      this.#crash ??= describeCrash(error);
    });
    worker.once("exit", (code) => this.#onExit(code));
  }

  get isUsable(): boolean {
    return this.#isUsable;
  }

  /** Resolves with what ended the thread. */
  get exited(): Promise<string> {
    return this.#exit.promise;
  }

  /** Loads the tasks. */
  async setUp(shared: SharedSetup): Promise<TaskInfo[]> {
    const port = this.#channel.port2;
    const { cells: boardCells, buffer: boardBuffer } = this.board;
    const setup: ThreadSetup = { ...shared, port, boardCells, boardBuffer };
    const result = (await this.#call("setUp", setup, [port]).catch(async () => {
      this.kill();
      return { error: `Cannot load the task files: their thread ${await this.exited}` };
    })) as SetupResult;
    this.flush();
    if ("error" in result) throw new HowdahError(result.error);
    this.#isSetUp = true;
    return result.tasks;
  }

  listen(listener: ExecutorListener): void {
    this.#listener = listener;
  }

  run(chunk: Chunk): void {
    // It rejects only if the thread dies, which `died` reports for all chunks at once.
    this.#call("runChunk", chunk).then(() => this.#listener?.chunkEnded(chunk.cell), ignore);
  }

  abort(order: AbortOrder): void {
    this.send(order);
  }

  send(order: Order): void {
    this.#channel.port1.postMessage(order);
  }

  flush(): void {
    for (let next; (next = receiveMessageOnPort(this.#channel.port1));) {
      this.#receive(next.message as Report);
    }
  }

  get lastResort(): { kill(): void } {
    return this;
  }

  kill(): void {
    this.#isUsable = false;
    this.#crash ??= "was ended";
    void this.#worker.terminate();
  }

  dismiss(): void {
    if (!this.#isUsable) return;
    this.#isUsable = false;
    this.#listener = undefined;
    if (!this.#isSetUp) return this.kill();
    void settlesWithin(this.#call("close", {}), POLITE_CLOSE_MS).then(() => this.kill());
  }

  #receive(report: Report): void {
    switch (report.type) {
      case "log": {
        const logger = this.#options.logger.scope(report.scope);
        const meta = fromPortable(report.meta) as LogMeta | undefined;
        return logger[METHOD_OF_LEVEL[report.level]](report.message, meta);
      }
      case "added":
        return this.#options.events.emit("jobsAdded", report.task, report.count);
      case "permit-wanted":
        return this.#options.broker.wanted(this);
      case "permit-returned":
        return this.#options.broker.returned(this);
      case "ended": {
        const { outcome, thrown, batchErrors } = report.ending;
        report.ending = {
          outcome,
          thrown: fromPortable(thrown),
          batchErrors: batchErrors?.map(fromPortable),
        };
        return this.#listener?.report(report);
      }
      case "started":
      case "abort-seen":
        return this.#listener?.report(report);
    }
  }

  #onExit(code: number): void {
    this.#isUsable = false;
    this.flush();
    this.#channel.port1.close();
    this.#options.broker.forget(this);
    const cause = this.#crash ?? `called process.exit(${code})`;
    this.#listener?.died(cause);
    this.#exit.resolve(cause);
  }
}

function describeCrash(error: unknown): string {
  if (codeOf(error) === "ERR_WORKER_OUT_OF_MEMORY") return "ran out of memory (--thread-memory)";
  return `met an uncaught error: ${messageOf(error)}`;
}
