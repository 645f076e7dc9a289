import type { TaskInfo } from "../../tasks/policy.ts";
import type { JobOrder } from "../../worker-thread/protocol.ts";
import type { ExecutorStatus } from "../../worker-thread/slots.ts";

export interface Exit {
  /** Completes the sentence "The job's thread …". */
  readonly cause: string;
  readonly isOutOfMemory: boolean;
}

/** One event loop that runs handlers: a thread, or the main one. Its reports come as node events. */
export interface Executor {
  /** What it writes into the claims of its jobs. */
  readonly id: number;
  readonly status: ExecutorStatus;
  /** Resolves with what the tasks declare, once it can take work. */
  readonly loaded: Promise<TaskInfo[]>;
  /** Resolves once it has gone, and all that its jobs had under way has been stopped. */
  readonly exited: Promise<Exit>;
  /** It holds code that should be got rid of. */
  readonly isTainted: boolean;
  /** For how long it has been computing, or has left an order unread. */
  silentMs(now: number): number;
  send(order: JobOrder): void;
  /** Does nothing while an order is unread. */
  ping(): void;
  /** Delivers, before it returns, every report that has been sent. */
  flush(): void;
  /** Lets it dispose of its context, and go. */
  dismiss(): void;
  /** It is being ended, which a native call can put off for as long as it lasts. */
  readonly isKilled: boolean;
  /** Ends it at once. Only a thread can be. */
  readonly kill?: () => void;
}

/** Starts an executor with one version of the tasks. */
export type ExecutorFactory = (id: number) => Executor;
