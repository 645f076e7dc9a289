import { NotFoundError } from "../client/admin.ts";
import type { PauseTarget } from "../client/controls.ts";
import { parseFields } from "../config/fields.ts";
import { integer } from "../config/values.ts";
import { Connections } from "../db/connections.ts";
import { unfinishedIndexes } from "../db/indexes.ts";
import { readMigrations } from "../db/migration-files.ts";
import { pendingMigrations, readSchemaState } from "../db/schema-state.ts";
import type { Setup } from "../api/setup.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { filterOf, warnOfSlip } from "./job-changes.ts";
import type { FilterFlags } from "./job-changes.ts";
import { parseJson } from "./job-lines.ts";
import { jobView } from "./job-view.ts";
import { counted, print } from "./output.ts";
import type { OutputFlags } from "./output.ts";
import type { Session } from "./session.ts";
import { errorsView, jobsView, nodesView, statusView } from "./views.ts";

export { add } from "./add-command.ts";
export { changeJobs } from "./job-changes.ts";
export { inSession } from "./session.ts";

export interface Flags extends OutputFlags, FilterFlags {
  readonly runAt?: string;
  readonly priority?: string;
  readonly toTask?: string;
  readonly cursor?: string;
  readonly limit?: string;
  readonly all?: true;
  readonly dryRun?: true;
}

export async function status({ admin }: Session, flags: Flags): Promise<void> {
  const groups = flags.json ? [] : await admin.errors(undefined);
  print(flags, await admin.overview(), (overview) => statusView(overview, groups));
}

export async function nodes({ admin }: Session, flags: Flags): Promise<void> {
  print(flags, await admin.nodes(), nodesView);
}

export async function jobs({ admin }: Session, flags: Flags): Promise<void> {
  const { limit } = parseFields({ limit: flags.limit }, { limit: integer(1, 1_000) }, "The page");
  const page = await admin.jobs({ ...filterOf(flags), cursor: flags.cursor, limit });
  print(flags, page, jobsView);
  if (page.jobs.length === 0) await warnOfSlip(admin, flags.task);
}

export async function errors({ admin }: Session, flags: Flags): Promise<void> {
  print(flags, await admin.errors(flags.task), errorsView);
}

export async function job({ admin }: Session, id: string, flags: Flags): Promise<void> {
  print(flags, await admin.job(id), jobView);
}

export async function signal(
  { admin }: Session,
  { id, name, payload = "{}" }: { id: string; name: string; payload?: string },
  flags: Flags,
): Promise<void> {
  await admin.signal(id, name, parseJson(payload, "The payload"));
  print(flags, { id, result: "sent" }, () => `Job ${id}: sent the signal "${name}"`);
}

export async function setPaused(
  { admin }: Session,
  change: "pause" | "resume",
  task: string | undefined,
  flags: Flags,
): Promise<void> {
  if (task !== undefined && flags.task !== undefined)
    throw new HowdahError(`Name one task to ${change}, not two.`);
  const target = { task: task ?? flags.task, queue: flags.queue };
  const changed = await admin.controls[change](target as PauseTarget);
  const subject =
    target.queue === undefined ? `The task "${target.task ?? ""}"` : `The queue "${target.queue}"`;
  const [now, before] =
    change === "pause" ? ["is now", "was already"] : ["is no longer", "was not"];
  print(flags, { changed }, () => `${subject} ${changed ? now : before} paused.`);
  if (changed === (change === "pause")) await warnOfSlip(admin, target.task);
}

export async function changeDeadLetters(
  { admin }: Session,
  change: "requeue" | "delete",
  ids: string[],
  flags: Flags,
): Promise<void> {
  const { task, queue: queueName, error, all, dryRun = false } = flags;
  const selection = { ids: ids.length > 0 ? ids : undefined, task, queueName, error, all, dryRun };
  const count = await admin.deadLetters[change](selection);
  if (count === 0 && ids.length > 0)
    throw new NotFoundError(`There is no such dead letter: ${ids.join(", ")}.`);
  const verb = dryRun ? `Would ${change}` : { requeue: "Requeued", delete: "Deleted" }[change];
  print(flags, { count, dryRun }, () => `${verb} ${counted(count, "dead letter")}.`);
}

export async function unlock({ admin }: Session, id: string, flags: Flags): Promise<void> {
  print(flags, await admin.unlock(id, flags.dryRun), ({ unlockedJobs, unlockedQueues }) => {
    const freed = `${counted(unlockedJobs, "job")} and ${counted(unlockedQueues, "queue")}`;
    return `${flags.dryRun ? "Would free" : "Freed"} ${freed}.`;
  });
}

/** So that a script can tell pending migrations from a failure to find out. */
const PENDING_EXIT_CODE = 2;

export async function migrationStatus({ settings, logger }: Setup, flags: Flags): Promise<void> {
  const connections = new Connections(settings, logger, undefined);
  const db = connections.over(connections.openReserved(1), 30_000);
  try {
    const state = await readSchemaState(db, db.schema).catch((error: unknown) => {
      throw new HowdahError(`Cannot read the schema: ${messageOf(error)}`);
    });
    const migrations = readMigrations();
    const pending = [
      ...pendingMigrations(state, db.schema, migrations),
      ...unfinishedIndexes(state, migrations),
    ]
      .map(({ name }) => name)
      .sort()
      .concat(state.hasFunctions ? [] : "this release's functions");
    print(flags, { revision: state.revision, pending }, () =>
      pending.length === 0 ? "The schema is up to date." : `Pending:\n${pending.join("\n")}`,
    );
    if (pending.length > 0) process.exitCode = PENDING_EXIT_CODE;
  } finally {
    await connections.close(false);
  }
}
