import { isIP } from "node:net";

import { Redis } from "ioredis";
import type { RedisOptions } from "ioredis";

import { backoffDelay } from "../support/backoff.ts";
import { settlesWithin } from "../support/clock.ts";
import { messageOf } from "../support/errors.ts";
import { BUDGET_SCRIPT } from "./redis-script.ts";

const COMMAND_TIMEOUT_MS = 500;
const CONNECT_TIMEOUT_MS = 2_000;

const OPTIONS = {
  enableOfflineQueue: false,
  // A reservation that is sent again would be made twice.
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
  commandTimeout: COMMAND_TIMEOUT_MS,
  // Ends a half-open connection, which a command's timeout does not.
  socketTimeout: 4 * COMMAND_TIMEOUT_MS,
  connectTimeout: CONNECT_TIMEOUT_MS,
  disconnectTimeout: 0,
  // The check would wait in silence for a server that is loading, on a timer that outlives `close`.
  enableReadyCheck: false,
  // With these, a server could stretch the timeouts to 10 s.
  maintNotifications: "disabled",
  retryStrategy: (failures: number) => backoffDelay(failures),
  scripts: { budget: { lua: BUDGET_SCRIPT, numberOfKeys: 3 } },
} satisfies RedisOptions;

type Argument = string | number;
type Scripted = Redis & { budget(...keysAndArguments: Argument[]): Promise<unknown> };

/** Runs the budget script. While Redis is away every call fails at once, and it reconnects by itself. */
export class RedisConnection {
  /** How many connections there have been. */
  generation = 0;
  readonly #redis: Scripted;
  readonly #firstConnect: Promise<unknown>;
  #lastError: Error | undefined;

  constructor(address: string) {
    const url = new URL(address);
    // ioredis would let the query overrule these, and takes "false" there for true.
    for (const name of Object.keys(OPTIONS)) url.searchParams.delete(name);
    const redis = new Redis(url.href, {
      ...OPTIONS,
      tls: url.protocol === "rediss:" ? { servername: serverNameOf(url) } : undefined,
      reconnectOnError: (error) => this.#isWorthLeaving(error),
    });
    this.#redis = redis as Scripted;
    redis.on("error", (error: Error) => (this.#lastError = error));
    redis.on("ready", () => {
      this.generation += 1;
      this.#lastError = undefined;
    });
    const firstOutcome = new Promise((resolve) => {
      for (const event of ["ready", "close", "end"]) redis.once(event, resolve);
    });
    this.#firstConnect = settlesWithin(firstOutcome, CONNECT_TIMEOUT_MS);
  }

  /** Throws unless a script can be sent now. */
  async ready(): Promise<void> {
    await this.#firstConnect;
    if (this.#redis.status === "ready") return;
    throw new Error(`Redis is away: ${reasonOf(this.#lastError ?? "there is no connection")}`);
  }

  run(keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    const database = String(this.#redis.options.db);
    return this.#redis.budget(...keys, database, ...args).catch((error: unknown) => {
      // What broke the connection says more than that the command was dropped.
      throw new Error(`Redis failed: ${reasonOf(this.#lastError ?? error)}`);
    });
  }

  close(): void {
    this.#redis.disconnect();
  }

  /**
   * Whatever a server refuses for (READONLY, LOADING, MASTERDOWN, OOM and more), its address may lead
   * to a better one by now. Only after NOSCRIPT, when nothing has run, does ioredis send a script again.
   */
  #isWorthLeaving(error: Error): boolean {
    if (error.message.startsWith("NOSCRIPT")) return false;
    this.#lastError = error;
    return true;
  }
}

/** ioredis sends none, and hosts that share an address need it. TLS allows no IP address there. */
function serverNameOf({ hostname }: URL): string | undefined {
  return hostname.startsWith("[") || isIP(hostname) ? undefined : hostname;
}

/** Without the place in the script, and the arguments that Redis quotes, which may be a password. */
function reasonOf(error: unknown): string {
  return messageOf(error).replace(/(, with args beginning with| script: ).*/s, "");
}
