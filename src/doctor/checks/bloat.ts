import { JOBS_TABLE } from "../../db/doctor/catalog.ts";
import { readTableHealth } from "../../db/doctor/vacuum.ts";
import type { TableHealth } from "../../db/doctor/vacuum.ts";
import { inSchema, sql } from "../commands.ts";
import { skipped, warning } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import type { Thresholds } from "../thresholds.ts";
import { amount, megabytes } from "../words.ts";

// Generous, so that no honest table exceeds them: a row never spans pages, and a key has 512 characters.
const MAX_ROW_BYTES = 8_192;
const MAX_INDEX_BYTES_PER_ROW = 4_096;

export async function checkBloat(subject: Subject): Promise<Verdict> {
  if ((await subject.table()) === undefined) return skipped("There is no jobs table.");
  const health = await readTableHealth(subject.db, subject.schema);
  const table = inSchema(subject.schema, JOBS_TABLE);
  const { liveRows, deadRows, tableBytes, indexBytes } = health;
  return {
    summary:
      `About ${amount(liveRows ?? 0, "job")} and ${amount(deadRows, "dead row")} ` +
      `take ${megabytes(tableBytes + indexBytes)}.`,
    findings: [...autovacuum(health, table), ...waste(health, table, subject.thresholds)],
  };
}

function autovacuum(health: TableHealth, table: string): Finding[] {
  const effect = "so finished jobs are never cleared away and leases get slower.";
  const ofServer = warning(
    "autovacuum-off",
    `Autovacuum is off on this server, ${effect}`,
    "Turn it on, as a superuser or in your provider's settings.",
    sql("alter system set autovacuum = on"),
    sql("select pg_reload_conf()"),
  );
  const ofTable = warning(
    "autovacuum-off",
    `Autovacuum is off for the jobs table, ${effect}`,
    "As the table's owner, turn it on.",
    sql(`alter table ${table} reset (autovacuum_enabled)`),
  );
  return [
    health.isAutovacuumOn ? [] : ofServer,
    health.isAutovacuumOnForTable ? [] : ofTable,
  ].flat();
}

function waste(health: TableHealth, table: string, thresholds: Thresholds): Finding[] {
  const { liveRows, deadRows, tableBytes, indexBytes } = health;
  if (deadRows >= thresholds.deadRows && deadRows > (liveRows ?? 0)) {
    return [
      warning(
        "dead-rows",
        `The jobs table has about ${amount(deadRows, "dead row")}, more than it has jobs. Leases must step over them.`,
        "If this lasts, end any old snapshot, and then vacuum as the table's owner.",
        sql(`vacuum (analyze) ${table}`),
      ),
    ];
  }
  if (liveRows === null) return [];
  const isBloated = (bytes: number, perRow: number): boolean =>
    bytes >= thresholds.bloatBytes && bytes > (liveRows + deadRows) * perRow;
  const forJobs = `for about ${amount(liveRows, "job")}`;
  if (isBloated(tableBytes, MAX_ROW_BYTES)) {
    return [
      warning(
        "table-bloated",
        `The jobs table takes ${megabytes(tableBytes)} ${forJobs}. New jobs will use the space again.`,
        "To get it back, rewrite the table as its owner. That locks it, so choose a quiet moment.",
        sql(`vacuum (full, analyze) ${table}`),
      ),
    ];
  }
  if (!isBloated(indexBytes, MAX_INDEX_BYTES_PER_ROW)) return [];
  return [
    warning(
      "indexes-bloated",
      `The indexes of the jobs table take ${megabytes(indexBytes)} ${forJobs}, and each vacuum reads them.`,
      "As the table's owner, build them again. That holds up no writer.",
      sql(`reindex table concurrently ${table}`),
    ),
  ];
}
