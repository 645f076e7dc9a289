import type { Setup } from "../api/setup.ts";
import type { Settings } from "../config/settings.ts";
import { readServer } from "../db/doctor/server.ts";
import { hasCode, SQLSTATE } from "../db/errors.ts";
import { settlesWithin } from "../support/clock.ts";
import { checkBloat } from "./checks/bloat.ts";
import { checkBudget } from "./checks/budget.ts";
import { checkConnection, cannotConnect, connectionLost } from "./checks/connection.ts";
import { checkDueJobs } from "./checks/due-jobs.ts";
import { checkMemory, checkThreads } from "./checks/host.ts";
import { checkIndexes } from "./checks/indexes.ts";
import { checkListen } from "./checks/listen.ts";
import { checkLocks } from "./checks/locks.ts";
import { checkPooler } from "./checks/pooler.ts";
import { checkPrivileges } from "./checks/privileges.ts";
import { checkRedis } from "./checks/redis.ts";
import { checkRestore } from "./checks/restore.ts";
import { checkSchema } from "./checks/schema.ts";
import { checkSnapshots } from "./checks/snapshots.ts";
import { checkTimeouts } from "./checks/timeouts.ts";
import { checkWritable } from "./checks/writable.ts";
import { readHost } from "./host.ts";
import { Link } from "./link.ts";
import { reportOf, resultOf, skipped, warning } from "./report.ts";
import type { CheckResult, Report, Verdict } from "./report.ts";
import { Subject } from "./subject.ts";
import { THRESHOLDS } from "./thresholds.ts";
import type { Thresholds } from "./thresholds.ts";
import { reasonOf } from "./words.ts";

type Check = (subject: Subject) => Verdict | Promise<Verdict>;

// The budget comes before those that open a second connection, which it would count.
const DATABASE_CHECKS: Record<string, Check> = {
  writable: checkWritable,
  schema: checkSchema,
  restore: checkRestore,
  privileges: checkPrivileges,
  budget: checkBudget,
  pooler: checkPooler,
  timeouts: checkTimeouts,
  locks: checkLocks,
  indexes: checkIndexes,
  bloat: checkBloat,
  snapshots: checkSnapshots,
  "due-jobs": checkDueJobs,
  listen: checkListen,
};

/** Runs every check. Whatever goes wrong becomes a part of the report. */
export async function examine(setup: Setup, thresholds: Thresholds = THRESHOLDS): Promise<Report> {
  const { settings } = setup;
  const run: Runner = (name, check) => runCheck(name, check, settings, thresholds.checkMs);
  const [database, ...others] = await Promise.all([
    examineDatabase(setup, thresholds, run),
    run("redis", () => checkRedis(settings, thresholds)),
    run("threads", () => checkThreads(settings, readHost())),
    run("memory", () => checkMemory(settings, readHost())),
  ]);
  return reportOf([...database, ...others]);
}

type Runner = (name: string, check: () => Verdict | Promise<Verdict>) => Promise<CheckResult>;

async function examineDatabase(
  setup: Setup,
  thresholds: Thresholds,
  run: Runner,
): Promise<CheckResult[]> {
  const results = new Map<string, CheckResult>();
  let link: Link | undefined;
  let connection: Verdict;
  try {
    link = new Link(setup, thresholds);
    const subject = new Subject(setup, thresholds, link, await readServer(link.db));
    for (const [name, check] of Object.entries(DATABASE_CHECKS)) {
      const result = await run(name, () => check(subject));
      if (link.failure) break;
      results.set(name, result);
    }
    connection = link.failure
      ? connectionLost(link.failure, setup.settings)
      : checkConnection(subject);
  } catch (error) {
    connection = cannotConnect(error, setup.settings);
  } finally {
    await link?.close();
  }
  const notRun = skipped("It needs a connection.");
  return [
    resultOf("connection", connection),
    ...Object.keys(DATABASE_CHECKS).map((name) => results.get(name) ?? resultOf(name, notRun)),
  ];
}

async function runCheck(
  name: string,
  check: () => Verdict | Promise<Verdict>,
  settings: Settings,
  deadlineMs: number,
): Promise<CheckResult> {
  try {
    const verdict = Promise.resolve(check());
    if (await settlesWithin(verdict, deadlineMs)) return resultOf(name, await verdict);
    throw new Error(`it took more than ${deadlineMs} ms`);
  } catch (error) {
    return resultOf(name, unfinished(error, settings));
  }
}

function unfinished(error: unknown, settings: Settings): Verdict {
  const isLocked = hasCode(error, SQLSTATE.lockNotAvailable);
  const reason = isLocked ? "a table that it reads is locked" : reasonOf(error, settings);
  const finding = warning(
    "check-unfinished",
    `This check could not finish: ${reason}.`,
    "Mend what the other checks found, and run the doctor again.",
  );
  return { summary: "Not known.", status: "unknown", findings: [finding] };
}
