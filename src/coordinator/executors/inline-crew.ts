import type { Handlers, HandlerServices } from "../../tasks/types.ts";
import { ignore } from "../../support/deferred.ts";
import { Board } from "../../worker-thread/board.ts";
import { ChunkRunner } from "../../worker-thread/chunk-runner.ts";
import type { Crew, Executor, ExecutorListener } from "./executor.ts";

/** Runs handlers on the coordinator's own event loop. */
export function inlineCrew(
  loadHandlers: () => Promise<Handlers> | Handlers,
  services: HandlerServices,
  slots: number,
): Crew {
  return {
    async start(onReady) {
      const handlers = await loadHandlers();
      onReady(inlineExecutor(handlers, services, slots));
      return [...handlers.keys()];
    },
    retire: () => Promise.resolve(),
    stop: () => Promise.resolve(),
  };
}

function inlineExecutor(handlers: Handlers, services: HandlerServices, slots: number): Executor {
  let listener: ExecutorListener | undefined;
  const board = new Board(slots);
  const runner = new ChunkRunner(board, handlers, services, (report) => listener?.report(report));
  return {
    board,
    isUsable: true,
    listen: (given) => (listener = given),
    // On a turn of its own, so that no handler runs inside the dispatcher, or holds up its writes.
    run: (chunk) => {
      setImmediate(() => {
        void runner.run(chunk).then((hasEnded) => hasEnded && listener?.chunkEnded(chunk.cell));
      });
    },
    abort: (order) => runner.abort(order),
    flush: ignore,
    lastResort: { abandon: (cell) => runner.abandon(cell) },
    dismiss: ignore,
  };
}
