// What a dump, a restore or a truncate can leave wrong in graphile-worker's own tables. Howdah does not
// change those unasked, and so names the statement that mends them.

import { ignore } from "../support/deferred.ts";
import { HowdahError } from "../support/errors.ts";
import { adHoc } from "./database.ts";
import type { Database, Queryable } from "./database.ts";
import type { SchemaState } from "./schema-state.ts";
import type { Schema } from "./schema.ts";

export interface RestoreProblem {
  readonly finding: string;
  /** One SQL statement. */
  readonly cure: string;
}

export function emptyLedgerProblem(state: SchemaState, schema: Schema): RestoreProblem | undefined {
  if (state.owner === null || state.revision > 0) return undefined;
  return {
    finding:
      `The schema ${schema.quoted} has its tables, but the ledger ${schema.quoted}.migrations is empty. ` +
      "A schema-only dump, its restore, or a truncate leaves it so.",
    // Revision 18 has these tables, and the later ones may safely be applied again.
    cure:
      `insert into ${schema.quoted}.migrations (id, breaking) ` +
      "select id, id in (1, 3, 11, 13, 14, 16) from generate_series(1, 18) as id",
  };
}

const FIND_LAST_IDS = adHoc(
  "find last ids",
  `select name, sequence, quote_literal(sequence) as literal, last_id::text as "lastId"
   from (values
     ('_private_jobs', (select max(id) from @schema._private_jobs)),
     ('_private_tasks', (select max(id) from @schema._private_tasks)),
     ('_private_job_queues', (select max(id) from @schema._private_job_queues))
   ) as used (name, last_id), pg_get_serial_sequence(format('%I.%I', $1::text, name), 'id') as sequence
   where case when has_sequence_privilege(sequence, 'select')
     -- A sequence that has just been restarted has no last value.
     then last_id > coalesce(pg_sequence_last_value(sequence), 0)
   end`,
);

interface UsedIds {
  name: string;
  sequence: string;
  literal: string;
  lastId: string;
}

/** The sequences are read after the tables, so a concurrent add cannot look like a lag. */
export async function laggingSequenceProblem(
  db: Queryable,
  schema: Schema,
): Promise<RestoreProblem | undefined> {
  const lagging: UsedIds[] = [];
  for (const used of await db.query<UsedIds>(FIND_LAST_IDS, [schema.name])) {
    const sql = `select from ${used.sequence} where last_value + is_called::integer <= $1`;
    const rows = await db.query({ ...adHoc("read sequence", sql), isVerbatim: true }, [
      used.lastId,
    ]);
    if (rows.length > 0) lagging.push(used);
  }
  if (lagging.length === 0) return undefined;
  const names = lagging.map(({ name }) => name).join(" and ");
  return {
    finding:
      `The ids in ${names} of ${schema.quoted} are ahead of their sequence, so adding jobs would fail. ` +
      "Logical replication, or a copy of the rows alone, leaves them so.",
    cure: `select ${lagging.map(({ literal, lastId }) => `setval(${literal}, ${lastId})`).join(", ")}`,
  };
}

export function describeProblem({ finding, cure }: RestoreProblem): string {
  return `${finding} Mend it with this SQL: ${cure}`;
}

/** A table that is locked for now is no reason not to start. */
export async function refuseLaggingSequences(db: Database): Promise<void> {
  const problem = await laggingSequenceProblem(db, db.schema).catch(ignore);
  if (problem) throw new HowdahError(describeProblem(problem));
}
