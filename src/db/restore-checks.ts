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

// The snapshot is older than the reading of the sequence, so a concurrent add cannot look like a lag.
const FIND_LAGGING = adHoc(
  "find lagging sequences",
  `select string_agg(format('setval(%L, %s)', sequence, last_id), ', ') as calls,
          string_agg(name, ' and ') as names
   from (values
     ('_private_jobs', (select max(id) from @schema._private_jobs)),
     ('_private_tasks', (select max(id) from @schema._private_tasks)),
     ('_private_job_queues', (select max(id) from @schema._private_job_queues))
   ) as used (name, last_id), pg_get_serial_sequence(format('%I.%I', $1::text, name), 'id') as sequence
   where case when has_sequence_privilege(sequence, 'select, usage')
     then last_id > pg_sequence_last_value(sequence) or last_id > 0 and pg_sequence_last_value(sequence) is null
   end`,
);

export async function laggingSequenceProblem(
  db: Queryable,
  schema: Schema,
): Promise<RestoreProblem | undefined> {
  const [row] = await db.query<{ calls: string | null; names: string }>(FIND_LAGGING, [
    schema.name,
  ]);
  if (!row?.calls) return undefined;
  return {
    finding:
      `The ids in ${row.names} of ${schema.quoted} are ahead of their sequence, so adding jobs would fail. ` +
      "Logical replication, or a copy of the rows alone, leaves them so.",
    cure: `select ${row.calls}`,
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
