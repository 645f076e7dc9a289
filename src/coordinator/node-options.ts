import type { Pool, PoolClient } from "pg";

import type { Settings } from "../config/settings.ts";
import type { Logger } from "../support/logger.ts";
import type { Handlers } from "../tasks/types.ts";
import type { TaskSource } from "../worker-thread/protocol.ts";
import type { Crontab } from "./cron.ts";
import type { ForbiddenFlags } from "./lease/leaser.ts";

export interface NodeOptions {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly logsSuccess: boolean;
  /** Stop as soon as nothing is left to run. */
  readonly once: boolean;
  readonly pgPool: Pool | undefined;
  /** The caller's one connection, to use for everything. */
  readonly client: PoolClient | undefined;
  /** Whether the tasks come from files, which `watch` can follow. */
  readonly hasTaskFiles: boolean;
  /** In place of reading the task folder: on the main thread, and in the others. */
  readonly loadHandlers: (() => Promise<Handlers>) | undefined;
  readonly taskSource: TaskSource | undefined;
  /** For `helpers.context`, inline. */
  readonly handlerContext: unknown;
  readonly forbiddenFlags: ForbiddenFlags;
  /** Without one, the node runs no cron at all. */
  readonly crontab: Crontab | undefined;
}
