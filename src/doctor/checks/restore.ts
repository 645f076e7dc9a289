import { emptyLedgerProblem, laggingSequenceProblem } from "../../db/restore-checks.ts";
import type { RestoreProblem } from "../../db/restore-checks.ts";
import { sql } from "../commands.ts";
import { problem, skipped } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import { mayReadLedgers } from "./schema.ts";

const TABLES = ["_private_jobs", "_private_tasks", "_private_job_queues"];

export async function checkRestore(subject: Subject): Promise<Verdict> {
  const { db, schema } = subject;
  for (const table of TABLES) {
    if (!(await subject.maySee(table)))
      return skipped("There is no queue that this login may read.");
  }
  if (!(await mayReadLedgers(subject))) return skipped("This login may not read the ledgers.");
  const findings = [
    ...findingsOf("ledger-empty", emptyLedgerProblem(await subject.schemaState(), schema)),
    ...findingsOf("sequence-behind", await laggingSequenceProblem(db, schema)),
  ];
  const state = findings.length === 0 ? "agree" : "do not agree";
  return { summary: `The ledger and the sequences ${state} with the tables.`, findings };
}

function findingsOf(code: string, found: RestoreProblem | undefined): Finding[] {
  if (found === undefined) return [];
  const cure = "No node will start until the tables' owner has run this.";
  return [problem(code, found.finding, cure, sql(found.cure))];
}
