import path from "node:path";
import { fileURLToPath } from "node:url";

import { type FaultProxy, startFaultProxy } from "../fault-proxy.ts";
import { HOWDAH_CLI } from "../node-process.ts";
import type { EmbeddedPostgres } from "../postgres.ts";
import type { RedisPair } from "../redis-pair.ts";
import { type ChaosDatabase, STOCK_APPLICATION_NAME } from "./database.ts";
import type { Life } from "./evidence.ts";
import { KEEPALIVE_MS, LEASE_TIMEOUT_MS, SHUTDOWN_TIMEOUT_MS } from "./timing.ts";
import { Turns } from "./turns.ts";
import { WorkerProcess } from "./worker-process.ts";

const STOCK_CLI = fileURLToPath(
  new URL("../../node_modules/graphile-worker-018/dist/cli.js", import.meta.url),
);

const howdahArgs = (threads: number): string[] => [
  HOWDAH_CLI,
  "--tasks=howdah-tasks.js",
  "--jobs=12",
  `--threads=${threads}`,
  `--lease-timeout=${LEASE_TIMEOUT_MS}ms`,
  `--shutdown-timeout=${SHUTDOWN_TIMEOUT_MS}ms`,
];

const NODE_ARGS = {
  "two-threads": howdahArgs(2),
  "one-thread": howdahArgs(1),
  inline: howdahArgs(0),
  stock: [STOCK_CLI, "--jobs=4"],
};

export type NodeName = keyof typeof NODE_ARGS;
export const HOWDAH_NODES: readonly NodeName[] = ["two-threads", "one-thread", "inline"];

export interface ClusterNode {
  readonly name: NodeName;
  /** Howdah nodes connect through it. A stock node does not: it would hang for good. */
  readonly proxy: FaultProxy;
  /** A node suffers one fault of its own at a time. */
  readonly turns: Turns;
  process: WorkerProcess;
}

export interface Servers {
  postgres: EmbeddedPostgres;
  /** Keeps the rate limits, if there is one. */
  redis: RedisPair | undefined;
}

export interface Folders {
  records: string;
  logs: string;
}

/** The nodes under test, and the process manager that restarts them. */
export class Cluster {
  readonly postgres: EmbeddedPostgres;
  readonly redis: RedisPair | undefined;
  readonly forceUnlocked: number[] = [];
  /** A node rightly refuses to start without a database, so starts, crashes and locks take turns. */
  readonly startsAndOutages = new Turns();
  readonly failovers = new Turns();
  readonly #database: ChaosDatabase;
  readonly #folders: Folders;
  readonly #nodes = new Map<NodeName, ClusterNode>();
  readonly #processes: WorkerProcess[] = [];
  readonly #keepalive = setInterval(() => this.#dropLostHandlers(), 250).unref();

  constructor({ postgres, redis }: Servers, database: ChaosDatabase, folders: Folders) {
    this.postgres = postgres;
    this.redis = redis;
    this.#database = database;
    this.#folders = folders;
  }

  async start(): Promise<void> {
    for (const name of [...HOWDAH_NODES, "stock"] as const) {
      const proxy = await startFaultProxy(this.postgres.url);
      const node = { name, proxy, turns: new Turns(), process: this.#spawn(name, proxy) };
      this.#nodes.set(name, node);
      await node.process.ready();
    }
  }

  node(name: NodeName): ClusterNode {
    return this.#nodes.get(name) as ClusterNode;
  }

  /** Gives a new process to a node whose last one has ended. */
  async revive(node: ClusterNode): Promise<void> {
    if (node.process.isRunning) return;
    if (node.name === "stock")
      this.forceUnlocked.push(...(await this.#database.unlockDeadStockNode()));
    await this.startsAndOutages.take(() => {
      node.process = this.#spawn(node.name, node.proxy);
      return node.process.ready();
    });
  }

  /** Ends every process, and returns the lives of all that there have been. */
  async stop(signal: "SIGTERM" | "SIGKILL"): Promise<Life[]> {
    await Promise.all(this.#processes.map((each) => each.end(signal)));
    clearInterval(this.#keepalive);
    await Promise.all([...this.#nodes.values()].map(({ proxy }) => proxy.close()));
    return Promise.all(this.#processes.map((each) => each.ended));
  }

  /**
   * On the handlers' connections, the first thing to notice a loss is TCP's keepalive, whose probes the proxy would
   * answer. So this stands in for it. The coordinator's connections, which prepare their sessions, get no such help.
   */
  #dropLostHandlers(): void {
    for (const { proxy } of this.#nodes.values()) {
      for (const connection of proxy.connections()) {
        if (connection.swallowedMs() > KEEPALIVE_MS && !connection.hasSent("pg_stat_get_activity"))
          connection.cut();
      }
    }
  }

  #spawn(node: NodeName, proxy: FaultProxy): WorkerProcess {
    const name = `${node}.${this.#processes.length + 1}`;
    const isStock = node === "stock";
    const storeArgs = this.redis && !isStock ? [`--redis=${this.redis.url}`] : [];
    const started = new WorkerProcess({
      name,
      isStock,
      args: [...NODE_ARGS[node], ...storeArgs],
      logFile: path.join(this.#folders.logs, `${name}.log`),
      env: {
        DATABASE_URL: isStock
          ? `${this.postgres.url}?application_name=${STOCK_APPLICATION_NAME}`
          : proxy.url,
        // It would also hide the line by which graphile-worker says that it is ready.
        ...(isStock ? {} : { NO_LOG_SUCCESS: "1" }),
        CHAOS_NODE: node,
        CHAOS_PROCESS: name,
        CHAOS_RECORD_FOLDER: this.#folders.records,
      },
    });
    this.#processes.push(started);
    return started;
  }
}
