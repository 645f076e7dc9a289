import { pathToFileURL } from "node:url";
import { MessageChannel, receiveMessageOnPort, SHARE_ENV } from "node:worker_threads";
import type { Worker } from "node:worker_threads";

import type { Piscina } from "piscina";

import { monotonicNow, settlesWithin } from "../../support/clock.ts";
import { deferred, ignore } from "../../support/deferred.ts";
import { codeOf, HowdahError, messageOf } from "../../support/errors.ts";
import { lastCalls, outlets } from "../../support/output.ts";
import { builtFile, unbundled } from "../../support/package.ts";
import { stopLeftover } from "../../tasks/leftovers.ts";
import type { Leftover } from "../../tasks/leftovers.ts";
import type { TaskInfo } from "../../tasks/policy.ts";
import { fromPortable, RestoredEnding } from "../../worker-thread/portable.ts";
import type { Order, Report, SetupResult, ThreadSetup } from "../../worker-thread/protocol.ts";
import { ExecutorStatus } from "../../worker-thread/slots.ts";
import type { NodeContext } from "../context.ts";
import type { Executor, Exit } from "./executor.ts";
import { LineReader } from "./line-reader.ts";
import type { PermitBroker } from "./permit-broker.ts";

/** The part of a thread's setup that is the same for all. */
type SharedSetup = Omit<ThreadSetup, "port" | "linePort" | "executorId" | "status" | "logCredit">;

/** The time for disposing of a context. A shutdown may allow less. */
const POLITE_CLOSE_MS = 10_000;

/** The coordinator's end of one thread. */
export class Thread implements Executor {
  readonly id: number;
  readonly status = new ExecutorStatus();
  readonly loaded: Promise<TaskInfo[]>;
  isTainted = false;
  isKilled = false;
  readonly #context: NodeContext;
  readonly #broker: PermitBroker;
  readonly #piscina: Piscina;
  readonly #worker: Worker;
  readonly #channel = new MessageChannel();
  readonly #lines: LineReader;
  readonly #leftovers = new Map<number, Leftover>();
  readonly #exit = deferred<Exit>();
  #crash: Exit | undefined;
  #askedAt = 0;
  #isSetUp = false;
  #isDismissed = false;

  constructor(id: number, context: NodeContext, broker: PermitBroker, setup: SharedSetup) {
    this.id = id;
    this.#context = context;
    this.#broker = broker;
    // First, so that nothing is left open if it throws.
    this.#piscina = startThread(context.settings.threadMemory);
    this.#lines = new LineReader(context.logger);
    this.#worker = this.#piscina.threads[0] as Worker;
    this.#worker.on("error", (error) => (this.#crash ??= describeCrash(error)));
    this.#worker.once("exit", (code) => void this.#onExit(code));
    this.#channel.port1.on("message", (report: Report) => {
      this.#receive(report);
      // Failures that are read in one go are logged in one write.
      this.flush();
    });
    for (const name of ["stdout", "stderr"] as const) {
      // What preloaded modules write. Node's own pipe stops while the reader does.
      const early = this.#worker[name].unpipe();
      early.on("data", (data: Buffer) => outlets[name].write(data)).resume();
    }
    lastCalls.add(this.flush);
    this.loaded = this.#setUp(setup);
  }

  get exited(): Promise<Exit> {
    return this.#exit.promise;
  }

  silentMs(now: number): number {
    const since = Math.min(this.#unreadSince ?? now, this.status.computingSince || now);
    return Math.max(0, now - since);
  }

  send(order: Order): void {
    // The pool of connections reads the others, and leaves no stamp.
    if (!order.type.startsWith("permit")) this.#askedAt = this.#unreadSince ?? monotonicNow();
    this.#channel.port1.postMessage(order);
  }

  ping(): void {
    if (this.#unreadSince === undefined) this.send({ type: "ping" });
  }

  readonly flush = (): void => {
    for (let next; (next = receiveMessageOnPort(this.#channel.port1));) {
      this.#receive(next.message as Report);
    }
    this.#lines.flush();
  };

  dismiss(): void {
    if (!this.#isSetUp) return this.kill();
    this.#isDismissed = true;
    const closed = this.#piscina.run({}, { name: "close" });
    void settlesWithin(closed, POLITE_CLOSE_MS).then(this.kill);
  }

  readonly kill = (): void => {
    if (this.isKilled) return;
    this.isKilled = this.status.isClosed = true;
    this.#crash ??= { cause: "was ended", isOutOfMemory: false };
    // While its connections are still open, or a pooler would not pass the cancels on.
    void this.#stopLeftovers();
    void this.#worker.terminate();
  };

  get #unreadSince(): number | undefined {
    return this.#askedAt > this.status.answeredAt ? this.#askedAt : undefined;
  }

  async #setUp(shared: SharedSetup): Promise<TaskInfo[]> {
    const [port, linePort] = [this.#channel.port2, this.#lines.channel.port2];
    const setup: ThreadSetup = {
      ...shared,
      port,
      linePort,
      executorId: this.id,
      status: this.status.buffer,
      logCredit: this.#lines.credit.buffer,
    };
    const call = this.#piscina.run(setup, {
      name: "setUp",
      transferList: [port, linePort] as never,
    });
    const result = (await call.catch(async () => {
      void this.#worker.terminate();
      return { error: `Cannot load the task files: their thread ${(await this.exited).cause}` };
    })) as SetupResult;
    this.flush();
    if ("error" in result) throw new HowdahError(result.error);
    this.#isSetUp = true;
    return result.tasks;
  }

  #receive(report: Report): void {
    const { logger, events } = this.#context;
    // What the thread wrote before this report comes before whatever is logged about it.
    this.#lines.flush();
    switch (report.type) {
      case "added":
        return events.emit("jobsAdded", report.task, report.count);
      case "rejection":
        return emitRejection(fromPortable(report.reason));
      case "permit-wanted":
        return this.#broker.wanted(this);
      case "permit-returned":
        return this.#broker.returned(this, report.wasRefused === true);
      case "leftover":
        if (report.leftover) this.#leftovers.set(report.id, report.leftover);
        else this.#leftovers.delete(report.id);
        return;
      case "tainted":
        logger.warn(`A thread ${report.cause}. It is replaced when its jobs have ended.`);
        this.isTainted = true;
        return events.emit("executorsChanged");
      case "ended":
        return events.emit("jobReport", { ...report, ending: new RestoredEnding(report.ending) });
      case "started":
      case "drained":
        return events.emit("jobReport", report);
    }
  }

  async #stopLeftovers(): Promise<void> {
    if (this.status.running === 0) return;
    await Promise.all([...this.#leftovers.values()].map(stopLeftover));
  }

  async #onExit(code: number): Promise<void> {
    this.status.isClosed = true;
    if (this.#isDismissed) this.kill();
    this.flush();
    lastCalls.delete(this.flush);
    this.#channel.port1.close();
    this.#lines.close();
    await this.#stopLeftovers();
    this.#broker.forget(this);
    this.#exit.resolve(
      this.#crash ?? { cause: `called process.exit(${code})`, isOutOfMemory: false },
    );
  }
}

/** A piscina of one thread, because each thread is retired and replaced on its own. */
function startThread(heapMegabytes: number | undefined): Piscina {
  const library = unbundled("piscina", "the option threads") as { Piscina: typeof Piscina };
  const piscina = new library.Piscina({
    filename: pathToFileURL(builtFile("worker-thread/launcher.cjs", "a thread")).href,
    // Only then does setting TZ change the thread's time zone.
    env: SHARE_ENV,
    argv: process.argv.slice(2),
    minThreads: 1,
    maxThreads: 1,
    idleTimeout: Infinity,
    // The default blocks an idle thread's event loop, and with it its timers and connections.
    atomics: "disabled",
    recordTiming: false,
    resourceLimits: heapMegabytes === undefined ? {} : { maxOldGenerationSizeMb: heapMegabytes },
  });
  // It must not start another when this one has gone.
  Object.assign(piscina.options, { minThreads: 0, maxThreads: 0 });
  return piscina.on("error", ignore);
}

/** On a turn of its own, so that a listener that throws is the process's affair and not the node's. */
function emitRejection(reason: unknown): void {
  // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- as it was in the thread
  const promise = Promise.reject(reason);
  promise.catch(ignore);
  process.nextTick(() => process.emit("unhandledRejection", reason, promise));
}

function describeCrash(error: unknown): Exit {
  const isOutOfMemory = codeOf(error) === "ERR_WORKER_OUT_OF_MEMORY";
  const cause = isOutOfMemory
    ? "ran out of memory (--thread-memory)"
    : `met an uncaught error: ${messageOf(error)}`;
  return { cause, isOutOfMemory };
}
