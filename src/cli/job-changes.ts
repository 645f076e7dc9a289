import type { Admin } from "../client/admin.ts";
import { parsePlace } from "../client/bulk-changes.ts";
import type { JobChange, NewPlace } from "../client/bulk-changes.ts";
import type { JobFilter } from "../client/job-filter.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { counted, print, warn } from "./output.ts";
import type { OutputFlags } from "./output.ts";
import type { Session } from "./session.ts";

export type FilterFlags = Readonly<
  Partial<Record<"state" | "task" | "queue" | "key" | "error" | "errorGroup" | "payload", string>>
>;

interface ChangeFlags extends OutputFlags, FilterFlags, NewPlace {
  readonly toTask?: string;
  readonly all?: true;
  readonly dryRun?: true;
}

const DONE = { retry: "Retried", reschedule: "Rescheduled", cancel: "Cancelled" };

export function filterOf({
  state,
  task,
  queue,
  key,
  error,
  errorGroup,
  payload,
}: FilterFlags): JobFilter {
  return { state, task, queueName: queue, key, error, errorGroup, payload };
}

export async function warnOfSlip(admin: Admin, task: string | undefined): Promise<void> {
  if (task !== undefined) (await admin.doubtsAbout([task])).forEach(warn);
}

export async function changeJobs(
  session: Session,
  change: JobChange,
  ids: string[],
  flags: ChangeFlags,
): Promise<void> {
  const hasFilter =
    flags.all ?? Object.values(filterOf(flags)).some((value) => value !== undefined);
  if (ids.length === 0 && !hasFilter)
    throw new HowdahError(
      `Say which jobs to ${change}: give ids, a filter such as --task, or --all.`,
    );
  if (ids.length > 0 && hasFilter) throw new HowdahError("Give either ids or a filter, not both.");
  await (hasFilter
    ? changeMatching(session, change, flags)
    : changeNamed(session, change, ids, flags));
  await warnOfSlip(session.admin, flags.toTask);
}

/** Every id is looked up first, so that a mistyped one stops the command before it changes anything. */
async function changeNamed(
  { admin }: Session,
  change: JobChange,
  ids: string[],
  flags: ChangeFlags,
): Promise<void> {
  const { runAt, priority, toTask } = flags;
  const place = parsePlace(change, { runAt, priority, toTask });
  const found = [];
  for (const id of ids) found.push({ id, state: (await admin.job(id)).state });
  const results = [];
  for (const { id, state } of found) {
    results.push({
      id,
      result: flags.dryRun
        ? `${state}, and would be asked to ${change}`
        : await admin[change](id, place),
    });
  }
  print(flags, results, (all) => all.map(({ id, result }) => `Job ${id}: ${result}`).join("\n"));
}

async function changeMatching(
  { admin }: Session,
  change: JobChange,
  flags: ChangeFlags,
): Promise<void> {
  const { all, dryRun = false, runAt, priority, toTask } = flags;
  const request = { ...filterOf(flags), all, dryRun, runAt, priority, toTask };
  let count = 0;
  const summary = (): string =>
    `${dryRun ? `Would ${change}` : DONE[change]} ${counted(count, "job")}`;
  let cursor: string | undefined;
  do {
    const part = await admin
      .changeMatching(change, { ...request, cursor })
      .catch((error: unknown) => {
        throw count === 0
          ? error
          : new HowdahError(`${summary()} or more, and then: ${messageOf(error)}`);
      });
    count += part.count;
    cursor = part.next ?? undefined;
  } while (cursor !== undefined);
  print(flags, { count, dryRun }, () => `${summary()}.`);
  if (count === 0) await warnOfSlip(admin, flags.task);
}
