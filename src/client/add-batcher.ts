import { insertJob, insertJobs } from "../db/add.ts";
import type { NewJob } from "../db/add.ts";
import type { Queryable } from "../db/database.ts";
import { wasRolledBack } from "../db/errors.ts";
import type { DbJob } from "../db/job.ts";
import { deferred } from "../support/deferred.ts";
import type { Deferred } from "../support/deferred.ts";

interface Call extends Deferred<DbJob> {
  readonly job: NewJob;
}

const MAX_STATEMENTS = 2;
const MAX_BATCH_JOBS = 1_000;
const MAX_SHARED_PAYLOAD = 16 * 1024;
const MAX_KNOWN_NAMES = 10_000;

/** Lets concurrent adds share a statement and a commit. Each still gets its own result or error. */
export class AddBatcher {
  readonly #db: Queryable;
  readonly #knownNames = new Set<string>();
  /** Those whose published defaults have given a job a key, or checked it for a repeat. */
  readonly #keyedTasks = new Set<string>();
  readonly #waiting: Call[] = [];
  #statements = 0;

  constructor(db: Queryable) {
    this.#db = db;
  }

  /** For a job that was given no key. One that must go alone is added on `ownDb`. */
  async add(job: NewJob, ownDb: Queryable): Promise<DbJob> {
    // The first use of a name, and any use of a key, can wait on someone's open transaction, and must
    // not make others wait.
    const names = `${job.identifier}\0${job.queueName ?? ""}`;
    const mayShare =
      this.#knownNames.has(names) &&
      !this.#keyedTasks.has(job.identifier) &&
      job.payload.length <= MAX_SHARED_PAYLOAD;
    const row = await (mayShare ? this.#share(job) : insertJob(ownDb, job, "replace"));
    if (row.key !== null || row.flags?.["howdah.once"]) this.#keyedTasks.add(job.identifier);
    if (this.#knownNames.size >= MAX_KNOWN_NAMES) this.#knownNames.clear();
    this.#knownNames.add(names);
    return row;
  }

  #share(job: NewJob): Promise<DbJob> {
    const call = { job, ...deferred<DbJob>() };
    if (this.#waiting.push(call) === 1) process.nextTick(() => this.#sendWaiting());
    return call.promise;
  }

  #sendWaiting(): void {
    while (this.#waiting.length > 0 && this.#statements < MAX_STATEMENTS) {
      this.#statements += 1;
      void this.#send(this.#waiting.splice(0, MAX_BATCH_JOBS)).then(() => {
        this.#statements -= 1;
        this.#sendWaiting();
      });
    }
  }

  async #send(calls: readonly Call[]): Promise<void> {
    const jobs = calls.map((call) => call.job);
    try {
      const rows = await insertJobs(this.#db, jobs, false);
      for (const [index, call] of calls.entries()) call.resolve(rows[index] as DbJob);
    } catch (error) {
      // Unless the batch may have committed, each call finds out alone whether it was at fault.
      const canRepeat = calls.length > 1 && wasRolledBack(error);
      for (const call of calls) {
        if (canRepeat) await this.#send([call]);
        else call.reject(error);
      }
    }
  }
}
