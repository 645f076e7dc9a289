import type { TaskInfo } from "../../tasks/policy.ts";
import type { Board } from "../../worker-thread/board.ts";
import type { AbortOrder, Chunk, JobReport } from "../../worker-thread/protocol.ts";

export interface ExecutorListener {
  report(report: JobReport): void;
  /** The executor has let go of the chunk's cell. */
  chunkEnded(cell: number): void;
  /** The thread is gone, and its board final. `cause` completes "The job's thread …". */
  died(cause: string): void;
}

/** One event loop that runs handlers: a thread, or the main one. */
export interface Executor {
  readonly board: Board;
  /** False from the moment that it starts to die. */
  readonly isUsable: boolean;
  listen(listener: ExecutorListener): void;
  run(chunk: Chunk): void;
  abort(order: AbortOrder): void;
  /** Delivers, before it returns, every report that has been sent. */
  flush(): void;
  /** How to be rid of a handler that will not stop. */
  readonly lastResort: { kill(): void } | { abandon(cell: number): void };
  /** Lets go of an executor that has no work left. */
  dismiss(): void;
}

/** A set of executors with one version of the tasks loaded. */
export interface Crew {
  /**
   * Loads the tasks, and resolves with what they declare. `onReady` gets each executor once it can take
   * work, those that replace dead threads too.
   */
  start(onReady: (executor: Executor) => void): Promise<TaskInfo[]>;
  /** Replaces no more threads, and resolves once the present ones have been dismissed. */
  retire(): Promise<void>;
  /** Threads that have not closed in time are ended. */
  stop(withinMs: number): Promise<void>;
}
