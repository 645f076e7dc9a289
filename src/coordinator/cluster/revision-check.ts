import type { Database } from "../../db/database.ts";
import { breakingRevisionError, NEWEST_REVISION, readSchemaState } from "../../db/schema-state.ts";
import { ignore } from "../../support/deferred.ts";
import type { NodeContext } from "../context.ts";

/** Ends the node when graphile-worker migrates the schema to a revision that it cannot work on. */
export function stopOnBreakingRevision({ events, giveUp }: NodeContext, db: Database): void {
  // The announcement may be about another schema, so the ledger has the last word.
  events.on("migrationAnnounced", () => {
    readSchemaState(db, db.schema).then(({ lastBreakingRevision }) => {
      if (lastBreakingRevision > NEWEST_REVISION)
        giveUp(breakingRevisionError(lastBreakingRevision));
    }, ignore);
  });
}
