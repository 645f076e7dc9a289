import type { Settings } from "../config/settings.ts";
import type { Logger } from "../support/logger.ts";
import type { NodeEvents } from "./events.ts";
import type { Identity } from "./held-job.ts";

/** What every service of one node shares. */
export interface NodeContext {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly events: NodeEvents;
  /** Replaced by cluster/membership.ts when peers have given the node up for dead. */
  identity: Identity;
  /** The time to use in place of the database's, with `useNodeTime`. */
  readonly nodeNow: () => Date | null;
  /** The node cannot do its work: it drains, and ends with this error. */
  readonly giveUp: (error: unknown) => void;
}
