import { type NodeProcess, startNodeProcess } from "../../dev/node-process.ts";
import { type Engine, type Queue, SCHEMA_PREFIX } from "./engine.ts";
import { JobTable } from "./job-table.ts";
import { importLibrary } from "./library.ts";
import { WORKLOAD_FOLDER } from "./workload.ts";

interface Definition {
  name: string;
  description: string;
  /** What to import for graphile-worker's API. */
  library: string;
  script: string;
  /** The flags and variables that run `slots` jobs at a time. */
  settings: (slots: number) => { args: string[]; env?: Record<string, string> };
}

interface Migrator {
  runMigrations(options: { connectionString: string; schema: string }): Promise<void>;
}

export interface WorkerOptions {
  slots?: number;
  flags?: string[];
  /** Where `./tasks` is. */
  cwd?: string;
}

/** A queue on graphile-worker's tables, which every scenario can use. */
export interface SharedQueue extends Queue {
  table: JobTable;
  library: string;
  startWorker(env: Record<string, string>, options?: WorkerOptions): NodeProcess;
}

export type SharedEngine = Engine<SharedQueue>;

export const SLOTS = 24;

/** An engine with graphile-worker's tables and flags. All are driven by this same code. */
export function sharedSchemaEngine(definition: Definition): SharedEngine {
  const { name, description, library, script, settings } = definition;
  return {
    name,
    description,
    withQueue: (database, use) =>
      database.withSchema(SCHEMA_PREFIX, async (schema) => {
        const migrator = await importLibrary<Migrator>(library);
        await migrator.runMigrations({ connectionString: database.url, schema });
        const table = new JobTable(database.pool, schema);
        return use({
          table,
          library,
          add: (backlog) => table.add(backlog),
          prepare: () => table.prepare(),
          isEmpty: () => table.isEmpty(),
          countUnfinished: () => table.countUnfinished(),
          msSinceFetch: () => table.msSinceFetch(),
          startWorker(env, { slots = SLOTS, flags = [], cwd = WORKLOAD_FOLDER } = {}) {
            const own = settings(slots);
            return startNodeProcess({
              name,
              script,
              args: ["--schema", schema, ...own.args, ...flags],
              cwd,
              env: {
                DATABASE_URL: database.url,
                BENCH_SCHEMA: schema,
                NO_LOG_SUCCESS: "1",
                ...own.env,
                ...env,
              },
            });
          },
        });
      }),
  };
}
