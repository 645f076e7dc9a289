// No index helps to find text in an error or a payload. So a search walks the ids downwards, a stretch at a time:
// each statement is short, and the walk can stop at a deadline and go on later.

import { adHoc, onlyRow } from "./database.ts";
import type { Queryable } from "./database.ts";
import { ERROR_GROUP } from "./failures.ts";
import { FROM_DEAD_LETTERS, FROM_HISTORY, FROM_QUEUE, IS_RETRYING } from "./job-info.ts";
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

const STRETCH_ROWS = 20_000;

interface Source {
  readonly table: string;
  readonly select: string;
  /** What an index can tell, or else "true". */
  readonly narrowed: string;
  readonly named: string;
}

function sourcesOf({ state, retrying }: SearchFilter, hasHistory: boolean): Source[] {
  const byState: Partial<Record<string, string>> = {
    failed: EXHAUSTED,
    running: "num_nonnulls(locked_at) = 1",
  };
  const narrowed = `($4::text is null or key = $4) and ${retrying ? IS_RETRYING : (byState[state ?? ""] ?? "true")}`;
  const kept = { narrowed: "true", named: KEPT };
  const mayBe = (...states: string[]): boolean => state === undefined || states.includes(state);
  return [
    state !== "dead" &&
      state !== "completed" && {
        table: "_private_jobs",
        select: FROM_QUEUE,
        narrowed,
        named: LIVE,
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
const MATCHES = `
  ($4::text is null or job.key = $4) and ($5::text is null or strpos(lower(job.last_error), lower($5)) > 0)
  and ($6::text is null or ${ERROR_GROUP} = $6) and ($7::jsonb is null
    or @schema.howdah_payload_field(job.payload, $7) = case when length($8::text) > 256 then md5($8) else $8 end)`;

/** Up to `limit` of the matching jobs in the next stretch below the id `before`, newest first. */
export async function searchStretch(
  db: Queryable,
  filter: SearchFilter,
  { before, limit, hasHistory }: { before: string | undefined; limit: number; hasHistory: boolean },
): Promise<Stretch> {
  const sources = sourcesOf(filter, hasHistory);
  if (sources.length === 0) return { jobs: [], next: null };
  const { task, queueName, key, error, errorGroup, payload, state, retrying } = filter;
  const common = [task, queueName, before, key];

  const ends = sources.map(
    ({ table, narrowed }) => `(
      select id from @schema.${table} as job where ${narrowed} and ${BELOW} order by id desc offset ${STRETCH_ROWS} limit 1)`,
  );
  // The server must be told the type of a parameter that is not used.
  const measure = `select greatest(${ends.join()})::text as floor, $1::text, $2::text, $4::text`;
  const { floor } = onlyRow(
    await db.query<{ floor: string | null }>(adHoc("measure a search", measure), common),
  );

  const pages = sources.map(
    ({ select, narrowed, named }) => `(
      select * from (
        ${select} where ${narrowed} and ${named} and ${BELOW} and job.id >= coalesce($9::bigint, 0) and ${MATCHES}
        order by job.id desc
      ) as job where ($10::text is null or state = $10) and ($11::boolean is null or retrying = $11) limit $12)`,
  );
  const search = `select ${SUMMARY} from (${pages.join(" union all ")}) as job order by id::bigint desc limit $12`;
  const field = payload ? [JSON.stringify(payload.path), payload.value] : [null, null];
  const values = [...common, error, errorGroup, ...field, floor, state, retrying, limit];
  const jobs = await db.query<JobSummary>(adHoc("search jobs", search), values);
  return { jobs, next: jobs[limit - 1]?.id ?? floor };
}
