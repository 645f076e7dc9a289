import { clearTimeout, setTimeout } from "node:timers";

import type { FSWatcher } from "chokidar";

import { messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { Loop } from "../support/service.ts";
import type { Service } from "../support/service.ts";

/** An editor or a build writes several files, and some of them in steps. */
const QUIET_MS = 100;

/** Reloads something whenever a file or folder changes. A reload that fails changes nothing. */
export class Watcher implements Service {
  readonly #path: string;
  readonly #logger: Logger;
  readonly #loop: Loop;
  #files: FSWatcher | undefined;
  #quietTimer: NodeJS.Timeout | undefined;

  constructor(subject: string, path: string, reload: () => Promise<void>, logger: Logger) {
    this.#path = path;
    this.#logger = logger;
    this.#loop = new Loop(async () => {
      try {
        await reload();
        logger.info(`Reloaded ${subject}`);
      } catch (error) {
        logger.error(`Keeping ${subject} as before. ${messageOf(error)}`);
      }
      return Infinity;
    });
  }

  async start(): Promise<void> {
    const { watch } = await import("chokidar");
    const files = watch(this.#path, { ignoreInitial: true });
    this.#files = files;
    this.#loop.start(Infinity);
    files.on("error", (error) =>
      this.#logger.error(`Cannot watch for changes: ${messageOf(error)}`),
    );
    files.on("all", () => {
      clearTimeout(this.#quietTimer);
      this.#quietTimer = setTimeout(() => this.#loop.hurry(), QUIET_MS);
    });
    await new Promise<void>((resolve) => files.once("ready", resolve));
  }

  async stop(): Promise<void> {
    clearTimeout(this.#quietTimer);
    await Promise.all([this.#files?.close(), this.#loop.stop()]);
  }
}
