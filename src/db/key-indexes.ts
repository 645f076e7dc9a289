// A task with `fairBy` or a keyed limit has an index of its waiting jobs by that key. The published
// policies say which there should be, so every node and `--schema-only` come to the same list.

import { adHoc } from "./database.ts";
import type { Database, Operation } from "./database.ts";
import type { SchemaState } from "./schema-state.ts";

const KEY_INDEX_NAME = /^howdah_jobs_by_key_\d+_[0-9a-f]{8}$/;

// The predicate is spelt as no other index's is: see howdah_key_fronts.
const WANTED = adHoc(
  "list key indexes",
  `select distinct name as "indexName", format(
     '(priority, num_nonnulls(job_queue_id), %I.howdah_key_hash(payload, %L), run_at, id)
      where task_id = %s and num_nulls(locked_at) = 1 and attempts < max_attempts', $1::text, path, id
   ) as definition
   from @schema.howdah_task_policies join @schema._private_tasks using (identifier),
        unnest(array[policy -> 'fairBy', policy #> '{concurrency,path}', policy #> '{rateLimit,path}']) as path,
        @schema.howdah_key_index_name(id, path) as name
   where path is not null`,
);

export interface KeyIndexChanges {
  readonly missing: { readonly indexName: string; readonly create: Operation }[];
  /** The names of those that no task has use for any more. */
  readonly needless: string[];
}

export async function keyIndexChanges(
  db: Database,
  { validIndexes, invalidIndexes }: SchemaState,
): Promise<KeyIndexChanges> {
  const wanted = await db.query<{ indexName: string; definition: string }>(WANTED, [
    db.schema.name,
  ]);
  return {
    missing: wanted
      .filter(({ indexName }) => !validIndexes.includes(indexName))
      .map(({ indexName, definition }) => ({
        indexName,
        create: {
          ...adHoc(
            "build key index",
            `create index concurrently ${indexName} on ${db.schema.quoted}._private_jobs ${definition}`,
          ),
          isVerbatim: true,
        },
      })),
    needless: [...validIndexes, ...invalidIndexes].filter(
      (name) => KEY_INDEX_NAME.test(name) && !wanted.some(({ indexName }) => indexName === name),
    ),
  };
}
