import { readSnapshotHolders } from "../../db/doctor/vacuum.ts";
import type { SnapshotHolder } from "../../db/doctor/vacuum.ts";
import { endSession, literal, sql } from "../commands.ts";
import { warning } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import type { Thresholds } from "../thresholds.ts";
import { amount, named, span } from "../words.ts";

const MAX_FINDINGS = 5;
const EFFECT = "Vacuum cannot remove the jobs that finished since, so leases get slower.";

export async function checkSnapshots({ db, thresholds }: Subject): Promise<Verdict> {
  const holders = await readSnapshotHolders(db);
  const old = holders.filter((holder) => isOld(holder, holders, thresholds));
  const oldest = old[0] ?? holders[0];
  return {
    summary: oldest ? `The oldest has been held ${ageOf(oldest)}.` : "Nothing holds vacuum back.",
    findings: old.slice(0, MAX_FINDINGS).map(findingFor),
  };
}

function isOld(holder: SnapshotHolder, all: SnapshotHolder[], thresholds: Thresholds): boolean {
  if (holder.seconds !== null) return holder.seconds >= thresholds.snapshotSeconds;
  // A session that began a moment ago looks as old as the oldest open write, and is not to blame.
  const isEcho =
    holder.kind === "session" &&
    all.slice(0, all.indexOf(holder)).some(({ hasWritten }) => hasWritten);
  return holder.transactions >= thresholds.snapshotTransactions && !isEcho;
}

function ageOf({ seconds, transactions }: SnapshotHolder): string {
  return `for ${seconds === null ? amount(transactions, "transaction") : span(seconds)}`;
}

function findingFor(holder: SnapshotHolder): Finding {
  const { kind, name } = holder;
  const [login, database] = [named(holder.login ?? ""), named(holder.database ?? "")];
  const age = ageOf(holder);
  switch (kind) {
    case "session":
      return warning(
        "old-transaction",
        `The session ${name} of ${login} in ${database} has had a transaction open ${age}. ${EFFECT}`,
        "Let it finish. Or end it, which rolls back its work.",
        endSession(name),
      );
    case "standby":
      return warning(
        "old-standby-snapshot",
        `The standby that the process ${name} feeds has held a snapshot ${age}. ${EFFECT}`,
        "End the long query on that standby, or turn off hot_standby_feedback there.",
      );
    case "prepared":
      return warning(
        "old-prepared-transaction",
        `The prepared transaction ${named(name)} has been left open ${age}. ${EFFECT}`,
        `If its coordinator will not finish it, commit it or roll it back, as ${login} in ${database}.`,
        sql(`rollback prepared ${literal(name)}`),
      );
    case "slot":
    case "logical slot":
      return warning(
        "old-replication-slot",
        `The replication slot ${named(name)} has not moved ${age}. ` +
          (kind === "slot" ? EFFECT : "The server keeps its log and old catalog rows for it."),
        "Get its reader going again. If that is gone for good, drop the slot.",
        sql(`select pg_drop_replication_slot(${literal(name)})`),
      );
  }
}
