import type { NodeContext } from "../coordinator/context.ts";
import type { HeldJob } from "../coordinator/held-job.ts";
import type { Queryable } from "../db/database.ts";
import { readRareFields } from "../db/job-record.ts";
import { wakeWorkflows } from "../db/workflows.ts";
import { messageOf } from "../support/errors.ts";
import type { Service } from "../support/service.ts";
import type { Ending } from "../tasks/outcome.ts";
import { PARENT_FLAG } from "./steps.ts";

/**
 * Looks whether a workflow can go on, after this node has written a child's end or the workflow's own wait. It
 * also cancels the children that this has made unwanted.
 */
export class WorkflowWaker implements Service {
  readonly #context: NodeContext;
  readonly #db: Queryable;
  readonly #workflowIds = new Set<string>();
  #failedChildIds: string[] = [];
  #waking: Promise<void> | undefined;
  #isStopping = false;

  constructor(context: NodeContext, db: Queryable) {
    this.#context = context;
    this.#db = db;
  }

  get isIdle(): boolean {
    return this.#waking === undefined;
  }

  start(): void {
    this.#context.events.on("jobSettled", (job, ending) => {
      if (job.head.isChild || job.task.policy?.workflow) this.#note(job, ending);
    });
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    await this.#waking;
  }

  #note({ head, record, task }: HeldJob, { outcome: { kind } }: Ending): void {
    if (kind !== "done" && task.policy?.workflow) this.#workflowIds.add(head.id);
    if (head.isChild && (kind === "done" || kind === "failed")) {
      const parent = Object.keys(readRareFields(record).flags ?? {}).find((flag) =>
        /^howdah\.parent:\d{1,18}$/.test(flag),
      );
      if (parent) this.#workflowIds.add(parent.slice(PARENT_FLAG.length));
      if (kind === "failed") this.#failedChildIds.push(head.id);
    }
    if (this.#workflowIds.size > 0) this.#waking ??= Promise.resolve().then(() => this.#wakeAll());
  }

  async #wakeAll(): Promise<void> {
    const { logger, events } = this.#context;
    let hasUnwanted = false;
    while (this.#workflowIds.size > 0 || (hasUnwanted && !this.#isStopping)) {
      const [ids, failed] = [[...this.#workflowIds], this.#failedChildIds];
      this.#workflowIds.clear();
      this.#failedChildIds = [];
      hasUnwanted = await wakeWorkflows(this.#db, ids, failed).catch((error: unknown) => {
        logger.warn(`Cannot wake workflows now, so the next sweep will: ${messageOf(error)}`);
        return false;
      });
    }
    this.#waking = undefined;
    events.emit("progress");
  }
}
