import { heapFlagInForce } from "../config/heap-flags.ts";
import { exitWithin, shieldFromReaders } from "../support/output.ts";
import type { NodeContext } from "./context.ts";

/** The share of the shutdown timeout after which the exit waits for no reader. */
const OUTPUT_SHARE = 0.9;
const HURRIED_OUTPUT_MS = 1_000;

/** Makes the process fit to run handlers, and says where it is not. */
export function prepareHost({ settings, logger, events }: NodeContext): void {
  shieldFromReaders(logger);
  events.on("signalled", (_signal, isRepeat) =>
    exitWithin(isRepeat ? HURRIED_OUTPUT_MS : settings.shutdownTimeout * OUTPUT_SHARE),
  );

  const flag = settings.threadMemory === undefined ? undefined : heapFlagInForce();
  if (flag !== undefined) {
    logger.warn(
      `${flag} overrides --thread-memory (threadMemory): V8 applies it to every thread. ` +
        "Remove it from NODE_OPTIONS or from node's arguments for the limit to hold.",
    );
  }
}
