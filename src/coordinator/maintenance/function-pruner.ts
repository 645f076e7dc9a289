import type { Queryable } from "../../db/database.ts";
import { dropOldFunctions } from "../../db/upkeep.ts";
import type { Service } from "../../support/service.ts";
import type { NodeContext } from "../context.ts";
import { chore } from "./chore.ts";

const INTERVAL_MS = 3_600_000;

/** Keeps this release's database functions on record as used, and drops those of releases long gone. */
export function functionPruner(context: NodeContext, db: Queryable): Service {
  return chore("drop old functions", context, () => dropOldFunctions(db).then(() => INTERVAL_MS));
}
