import { createReadStream } from "node:fs";

import { addAll } from "../client/add-all.ts";
import type { SizedSpec } from "../client/add-all.ts";
import { Producer } from "../client/add-jobs.ts";
import { newJob } from "../client/new-job.ts";
import { codeOf, HowdahError, messageOf } from "../support/errors.ts";
import { parseJob, parseJson, readLines } from "./job-lines.ts";
import { counted, print, warn } from "./output.ts";
import type { OutputFlags } from "./output.ts";
import type { Session } from "./session.ts";

export interface AddFlags extends OutputFlags {
  readonly file?: string;
  readonly dryRun?: true;
  readonly queue?: string;
  readonly runAt?: string;
  readonly priority?: string;
  readonly maxAttempts?: string;
  readonly key?: string;
  readonly keyMode?: string;
  readonly flag?: string[];
}

const MAX_CHECKED_TASKS = 1_000;

export async function add(
  session: Session,
  task: string | undefined,
  payloadText: string | undefined,
  flags: AddFlags,
): Promise<void> {
  const { file, runAt, priority, maxAttempts } = flags;
  const fields = {
    ...{ task, runAt, priority, maxAttempts, flags: flags.flag },
    ...{ queueName: flags.queue, jobKey: flags.key, jobKeyMode: flags.keyMode },
    payload: payloadText === undefined ? undefined : parseJson(payloadText, "The payload"),
  };
  if (file !== undefined) return addFile(session, file, fields, flags);
  if (task === undefined) throw new HowdahError("Name a task, or a file of jobs with --file.");
  if (flags.dryRun) throw new HowdahError("--dry-run goes with --file.");

  const { identifier, payload, ...spec } = parseJob(fields);
  const { db, admin, tracing } = session;
  const producer = new Producer({
    db,
    on: () => db,
    useNodeTime: false,
    onAdded: undefined,
    tracing,
  });
  const {
    id,
    revision,
    is_duplicate: isDuplicate,
  } = await producer.addJob(identifier, payload, spec);
  print(flags, { id, isDuplicate }, () => {
    if (isDuplicate) return `Added nothing: this repeats job ${id}.`;
    return revision > 0 ? `Merged into job ${id}, which has the same key.` : `Added job ${id}.`;
  });
  (await admin.doubtsAbout([identifier])).forEach(warn);
}

async function addFile(
  { db, admin, tracing }: Session,
  file: string,
  defaults: object,
  flags: AddFlags,
): Promise<void> {
  const source = file === "-" ? "standard input" : file;
  const tasks = new Set<string>();
  const specs = checkedSpecs(bytesOf(file), source, defaults, tasks);
  const showsProgress = process.stderr.isTTY;
  let count = 0;
  try {
    if (flags.dryRun) while (!(await specs.next()).done) count += 1;
    else {
      count = await addAll(db, tracing, specs, (added) => {
        if (showsProgress) process.stderr.write(`\r${counted(added, "job")} so far`);
      });
    }
  } catch (error) {
    throw new HowdahError(`${messageOf(error).replace(/\.?$/, ".")} No job was added.`);
  } finally {
    if (showsProgress) process.stderr.write("\r\x1b[K");
  }
  const dryRun = flags.dryRun === true;
  print(
    flags,
    { count, dryRun },
    () => `${dryRun ? "Would add" : "Added"} ${counted(count, "job")}.`,
  );
  (await admin.doubtsAbout(tasks)).forEach(warn);
}

async function* bytesOf(file: string): AsyncGenerator<Buffer> {
  try {
    yield* (file === "-" ? process.stdin : createReadStream(file)) as AsyncIterable<Buffer>;
  } catch (error) {
    const cause = codeOf(error) === "ENOENT" ? "it does not exist" : messageOf(error);
    throw new HowdahError(`Cannot read the file ${file}: ${cause}.`);
  }
}

/** Notes in `tasks` the first few names that it meets. */
async function* checkedSpecs(
  stream: AsyncIterable<Buffer>,
  source: string,
  defaults: object,
  tasks: Set<string>,
): AsyncGenerator<SizedSpec> {
  for await (const [number, text] of readLines(stream, source)) {
    let spec;
    try {
      spec = parseJob(parseJson(text, "The line"), defaults);
      // Checked here too, where a fault still has its line.
      newJob(spec.identifier, spec.payload, spec, false);
    } catch (error) {
      throw new HowdahError(`${source}:${number}: ${messageOf(error)}`);
    }
    if (tasks.size < MAX_CHECKED_TASKS) tasks.add(spec.identifier);
    yield { spec, bytes: text.length };
  }
}
