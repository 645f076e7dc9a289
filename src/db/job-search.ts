// No index helps to find text in an error or a payload. So a search walks the ids downwards, a stretch at a time:
// each statement is short, and the walk can stop at a deadline and go on later.

import { adHoc, onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import { errorGroupOf } from "./failures.ts";
import {
  FROM_DEAD_LETTERS,
  FROM_HISTORY,
  FROM_QUEUE,
  IS_RETRYING,
  newestRetrying,
  TASK_NAME,
} from "./job-info.ts";
import { EXHAUSTED, KEPT, LIVE, SUMMARY } from "./job-list.ts";
import type { JobSummary, ListFilter } from "./job-list.ts";

export interface SearchFilter extends ListFilter {
  key?: string;
  /** Text that the last error contains, in any case. */
  error?: string;
  errorGroup?: string;
  payload?: { readonly path: readonly string[]; readonly value: string };
}

export interface Stretch {
  readonly jobs: JobSummary[];
  /** The id below which to go on; null at the end. */
  readonly next: string | null;
}

export const STRETCH_ROWS = 20_000;

interface Source {
  readonly table: string;
  readonly select: string;
  /** What an index can tell, or else "true". */
  readonly narrowed: string;
  readonly named: string;
  readonly taskName: string;
}

function sourcesOf({ state, retrying }: SearchFilter, hasHistory: boolean): Source[] {
  const byState: Partial<Record<string, string>> = {
    failed: EXHAUSTED,
    running: "num_nonnulls(locked_at) = 1",
  };
  const narrowed = `($4::text is null or key = $4) and ${retrying ? IS_RETRYING : (byState[state ?? ""] ?? "true")}`;
  const kept = { narrowed: "true", named: KEPT, taskName: "job.task_identifier" };
  const mayBe = (...states: string[]): boolean => state === undefined || states.includes(state);
  return [
    state !== "dead" &&
      state !== "completed" && {
        table: "_private_jobs",
        select: FROM_QUEUE,
        narrowed,
        named: LIVE,
        taskName: TASK_NAME,
      },
    !retrying &&
      mayBe("dead") && { table: "howdah_dead_letters", select: FROM_DEAD_LETTERS, ...kept },
    !retrying &&
      hasHistory &&
      mayBe("completed", "failed", "cancelled") && {
        table: "howdah_history",
        select: FROM_HISTORY,
        ...kept,
      },
  ].filter((source) => source !== false);
}

const BELOW = "($3::bigint is null or job.id < $3)";
const matches = (taskName: string): string => `
  ($4::text is null or job.key = $4) and ($5::text is null or strpos(lower(job.last_error), lower($5)) > 0)
  and ($6::text is null or job.last_error is not null and ${errorGroupOf(taskName)} = $6) and ($7::jsonb is null
    or @schema.howdah_payload_field(job.payload, $7) = case when length($8::text) > 256 then md5($8) else $8 end)`;

/** Up to `limit` of the matching jobs in the next stretch below the id `before`, newest first. */
export async function searchStretch(
  db: Queryable,
  filter: SearchFilter,
  { before, limit, hasHistory }: { before: string | undefined; limit: number; hasHistory: boolean },
): Promise<Stretch> {
  const sources = sourcesOf(filter, hasHistory);
  if (sources.length === 0) return { jobs: [], next: null };
  const ends = sources.map(({ table, narrowed }) => {
    const rows =
      filter.retrying && filter.key === undefined
        ? `${newestRetrying(STRETCH_ROWS + 1, BELOW)} as job`
        : `@schema.${table} as job where ${narrowed} and ${BELOW}`;
    return `(select id from ${rows} order by id desc offset ${STRETCH_ROWS} limit 1)`;
  });
  // The server must be told the type of a parameter that is not used.
  const measure = `select greatest(${ends.join()})::text as floor, $1::text, $2::text, $4::text`;
  const values = [filter.task, filter.queueName, before, filter.key];
  const { floor } = onlyRow(
    await db.query<{ floor: string | null }>(adHoc("measure a search", measure), values),
  );
  const jobs = await findMatches(db, filter, sources, { before, floor, limit });
  return { jobs, next: jobs[limit - 1]?.id ?? floor };
}

const lock = (wait: string): Operation =>
  adHoc(
    "lock jobs",
    `select id::text from @schema._private_jobs where id = any ($1) for update ${wait}`,
  );
const [LOCK_ONE, LOCK_FREE] = [lock(""), lock("skip locked")];

/**
 * Locks these jobs until the transaction ends, and gives those that match now. It waits only for a lone job, so it
 * never holds one while it waits for another. The rest are `missed`: locked by others, or gone.
 */
export async function lockMatching(
  transaction: Queryable,
  filter: SearchFilter,
  wanted: readonly string[],
): Promise<{ jobs: JobSummary[]; missed: string[] }> {
  const isLone = wanted.length === 1;
  const rows = await transaction.query<{ id: string }>(isLone ? LOCK_ONE : LOCK_FREE, [wanted]);
  const locked = new Set(rows.map(({ id }) => id));
  const range = { ids: [...locked], limit: locked.size };
  return {
    jobs: await findMatches(transaction, filter, sourcesOf(filter, false), range),
    missed: isLone ? [] : wanted.filter((id) => !locked.has(id)),
  };
}

interface Range {
  readonly before?: string;
  readonly floor?: string | null;
  readonly ids?: readonly string[];
  readonly limit: number;
}

function findMatches(
  db: Queryable,
  { task, queueName, key, error, errorGroup, payload, state, retrying }: SearchFilter,
  sources: readonly Source[],
  { before, floor, ids, limit }: Range,
): Promise<JobSummary[]> {
  const pages = sources.map(
    ({ select, narrowed, named, taskName }) => `(
      select * from (
        ${select} where ${narrowed} and ${named} and ${BELOW} and job.id >= coalesce($9::bigint, 0)
          and ($13::bigint[] is null or job.id = any ($13)) and ${matches(taskName)}
        order by job.id desc
      ) as job where ($10::text is null or state = $10) and ($11::boolean is null or retrying = $11) limit $12)`,
  );
  const search = `select ${SUMMARY} from (${pages.join(" union all ")}) as job order by id::bigint desc limit $12`;
  const field = payload ? [JSON.stringify(payload.path), payload.value] : [null, null];
  const values = [
    task,
    queueName,
    before,
    key,
    error,
    errorGroup,
    ...field,
    floor,
    state,
    retrying,
    limit,
    ids,
  ];
  return db.query(adHoc("search jobs", search), values);
}
