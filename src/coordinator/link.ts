import type { Database } from "../db/database.ts";
import type { Identity } from "./held-job.ts";

/** How a node stands to the database and to its peers. */
export interface Link {
  readonly leases: Database;
  /** Apart from `leases`, so that each connection plans and caches only its own statements. */
  readonly results: Database;
  /** For periodic work, which must not hold those up. */
  readonly chores: Database;
  readonly isLockstep: boolean;
  readonly identity: Identity;
  readonly problem: string | undefined;
  /** A peer looks dead, so jobs may be about to come free. */
  readonly awaitsRecovery: boolean;
  prepareSchema(): Promise<void>;
  /** Without `isContinuous`, the node will not wait for new jobs. */
  join(isContinuous: boolean): Promise<void>;
  doubtIdentity(): void;
  aboutToRun(): void;
  leave(holdsLocks: boolean): Promise<void>;
  close(): Promise<void>;
}
