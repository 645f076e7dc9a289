// What piscina calls in each thread: `setUp` once, `runChunk` many times, and `close` at the end.

import { makeServices } from "../client/services.ts";
import { messageOf } from "../support/errors.ts";
import { Logger } from "../support/logger.ts";
import type { LogMeta } from "../support/logger.ts";
import { loadTasks } from "../tasks/load.ts";
import type { Ending } from "../tasks/outcome.ts";
import { openWorkshop } from "../tasks/workshop.ts";
import type { Workshop } from "../tasks/workshop.ts";
import { Board } from "./board.ts";
import { ChunkRunner } from "./chunk-runner.ts";
import { PermitPool } from "./permit-pool.ts";
import { toPortable } from "./portable.ts";
import type { Chunk, Order, Report, SetupResult, ThreadSetup } from "./protocol.ts";

let runner: ChunkRunner | undefined;
let workshop: Workshop | undefined;
let pool: PermitPool | undefined;

export async function setUp(setup: ThreadSetup): Promise<SetupResult> {
  const send = (report: Report): void => setup.port.postMessage(report);
  const logger = new Logger((scope) => (level, message: unknown, meta) => {
    const portableMeta = toPortable(meta) as LogMeta | undefined;
    send({ type: "log", level, message: messageOf(message), meta: portableMeta, scope });
  });
  pool = new PermitPool(setup.poolConfig, setup.idleAllowance, send);
  setup.port.on("message", (order: Order) => {
    if (order.type === "abort") runner?.abort(order);
    else pool?.obey(order);
  });

  try {
    workshop = await openWorkshop(await loadTasks(setup.taskFiles), setup.settings, logger);
    const board = new Board(setup.boardCells, setup.boardBuffer);
    const services = makeServices(pool, setup.settings, logger, (task, count) => {
      if (setup.reportsAdds) send({ type: "added", task, count });
    });
    runner = new ChunkRunner(board, workshop, services, (report) =>
      send(report.type === "ended" ? { ...report, ending: portableEnding(report.ending) } : report),
    );
    return { tasks: workshop.infos };
  } catch (error) {
    return { error: messageOf(error) };
  }
}

export async function runChunk(chunk: Chunk): Promise<void> {
  await runner?.run(chunk);
}

export async function close(): Promise<void> {
  await workshop?.close();
  // A thread's output goes through the main thread, and what is still on its way would be lost.
  const flushed = [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.write("", resolve)),
  );
  await Promise.all([...flushed, pool?.end()]);
}

function portableEnding({ outcome, thrown, batchErrors }: Ending): Ending {
  return { outcome, thrown: toPortable(thrown), batchErrors: batchErrors?.map(toPortable) };
}
