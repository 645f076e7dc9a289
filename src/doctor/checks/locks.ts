import { setTimeout as sleep } from "node:timers/promises";

import { readTableLocks } from "../../db/doctor/catalog.ts";
import type { TableLock } from "../../db/doctor/catalog.ts";
import { endSession } from "../commands.ts";
import { problem } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import { listed, named } from "../words.ts";

export async function checkLocks({ db, schema, thresholds }: Subject): Promise<Verdict> {
  let locks = await readTableLocks(db, schema);
  if (locks.length > 0) {
    // A migration's brief lock is no problem, so only those that are still there count.
    const seen = new Set(locks.map(({ transaction }) => transaction));
    await sleep(thresholds.lockMs);
    locks = (await readTableLocks(db, schema)).filter(({ transaction }) => seen.has(transaction));
  }
  return {
    summary: `${locks.length === 0 ? "No" : "A"} table of the queue is locked against writers.`,
    findings: locks.map(findingFor),
  };
}

function findingFor({ processId, login, tables, isGranted, blockedBy }: TableLock): Finding {
  if (processId === null) {
    return problem(
      "table-locked",
      `A prepared transaction has locked ${listed(tables)}. Nodes wait until it ends.`,
      "Find it in pg_prepared_xacts, and commit it or roll it back.",
    );
  }
  const session = `The session ${processId}${login === null ? "" : ` of ${named(login)}`}`;
  const blockers = blockedBy.length > 0 ? ` behind the session ${blockedBy.join(", ")}` : "";
  return problem(
    "table-locked",
    isGranted
      ? `${session} has locked ${listed(tables)}. Nodes wait until it ends.`
      : `${session} waits${blockers} to lock ${listed(tables)}, and nodes wait behind it.`,
    "Let it finish. Or end it, which rolls back its work.",
    endSession(processId),
  );
}
