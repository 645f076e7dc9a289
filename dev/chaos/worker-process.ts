import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, createWriteStream, openSync, readFileSync, type WriteStream } from "node:fs";
import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";

import type { Life } from "./evidence.ts";
import { now, SHUTDOWN_TIMEOUT_MS } from "./timing.ts";

export interface WorkerCommand {
  name: string;
  isStock: boolean;
  args: string[];
  /** The whole environment: the developer's own settings must not change the run. */
  env: Record<string, string>;
  logFile: string;
}

const READY_LINE = /Ready to run|looking for jobs/;
const START_TIMEOUT_MS = 30_000;
/** An earlier fault may keep a node from leasing the job that logs. */
const BACK_UP_TIMEOUT_MS = 15_000;
/** A process that overstays its shutdown timeout is killed, which the checker then reports. */
const STOP_TIMEOUT_MS = SHUTDOWN_TIMEOUT_MS + 1_000;

/** A worker process that takes any signal, keeps its whole log, and records how it ended. */
export class WorkerProcess {
  readonly name: string;
  readonly ended: Promise<Life>;
  readonly #child: ChildProcess;
  readonly #logFile: string;
  readonly #output: Readable;
  readonly #log: WriteStream;
  #told: Life["told"];

  constructor({ name, isStock, args, env, logFile }: WorkerCommand) {
    const start = now();
    const log = openSync(logFile, "a");
    this.name = name;
    this.#logFile = logFile;
    this.#child = spawn(process.execPath, args, {
      cwd: import.meta.dirname,
      env,
      stdio: ["ignore", "pipe", log],
    });
    closeSync(log);
    this.#output = this.#child.stdout as Readable;
    this.#log = createWriteStream(logFile, { fd: openSync(logFile, "a") });
    this.resumeReading();

    const killNow = (): void => this.signal("SIGKILL");
    process.on("exit", killNow);
    this.ended = new Promise((resolve, reject) => {
      this.#child.on("error", reject).once("exit", (exitCode) => {
        process.off("exit", killNow);
        resolve({ process: name, isStock, start, end: now(), told: this.#told, exitCode });
      });
    });
  }

  get isRunning(): boolean {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  async ready(): Promise<void> {
    const deadline = now() + START_TIMEOUT_MS;
    while (!READY_LINE.test(readFileSync(this.#logFile, "utf8"))) {
      if (!this.isRunning || now() > deadline) {
        throw new Error(`${this.name} did not start: see ${this.#logFile}`);
      }
      await sleep(20);
    }
  }

  /** Leaves its standard output unread, as a log shipper that hangs does. */
  stopReading(): void {
    this.#output.unpipe(this.#log);
  }

  resumeReading(): void {
    this.#output.pipe(this.#log);
  }

  /** Resolves with true once our own buffer is full, so that whatever follows stays in the pipe. */
  async outputBacksUp(): Promise<boolean> {
    const deadline = now() + BACK_UP_TIMEOUT_MS;
    while (this.#output.readableLength < this.#output.readableHighWaterMark) {
      if (!this.isRunning || now() > deadline) return false;
      await sleep(20);
    }
    return true;
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  async end(signal: "SIGTERM" | "SIGKILL"): Promise<void> {
    this.#told ??= { signal, at: now() };
    this.signal(signal);
    const deadline = setTimeout(() => this.signal("SIGKILL"), STOP_TIMEOUT_MS);
    await this.ended.finally(() => clearTimeout(deadline));
  }
}
