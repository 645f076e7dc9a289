import { ignore } from "../../support/deferred.ts";
import type { HandlerServices } from "../../tasks/types.ts";
import type { Workshop } from "../../tasks/workshop.ts";
import { Board } from "../../worker-thread/board.ts";
import { ChunkRunner } from "../../worker-thread/chunk-runner.ts";
import type { Crew, Executor, ExecutorListener } from "./executor.ts";

/** Runs handlers on the coordinator's own event loop. */
export function inlineCrew(
  open: () => Promise<Workshop>,
  services: HandlerServices,
  slots: number,
): Crew {
  let opening: Promise<Workshop> | undefined;
  return {
    async start(onReady) {
      const workshop = await (opening = open());
      onReady(inlineExecutor(workshop, services, slots));
      return workshop.infos;
    },
    retire: () => Promise.resolve(),
    stop: async () => opening?.then((workshop) => workshop.close(), ignore),
  };
}

function inlineExecutor(workshop: Workshop, services: HandlerServices, slots: number): Executor {
  let listener: ExecutorListener | undefined;
  const board = new Board(slots);
  const runner = new ChunkRunner(board, workshop, services, (report) => listener?.report(report));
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
    dismiss: () => void workshop.close(),
  };
}
