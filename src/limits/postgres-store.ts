import type { Queryable } from "../db/database.ts";
import { confirmStarts, reserveStarts } from "../db/budgets.ts";
import { ignore } from "../support/deferred.ts";
import type { RateStore } from "./rate-store.ts";

export function postgresStore(db: Queryable): RateStore {
  return {
    reserve: (requests) => reserveStarts(db, requests),
    confirm: (confirmations) => confirmStarts(db, confirmations),
    close: ignore,
  };
}
