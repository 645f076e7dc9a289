import type { Queryable } from "../db/database.ts";
import { checkJobId } from "../client/ids.ts";
import { sendSignal } from "../db/workflows.ts";
import { MAX_RESULT_BYTES, toJson } from "../tasks/json.ts";
import { checkName } from "./limits.ts";

/** Returns false if the job has ended. Without a payload it is `{}`, so that it differs from a timeout. */
export function signal(
  db: Queryable,
  jobId: string,
  name: string,
  payload: unknown = {},
): Promise<boolean> {
  return sendSignal(
    db,
    checkJobId(jobId),
    checkName(name, "A signal"),
    toJson(payload, "A signal's payload", MAX_RESULT_BYTES),
  );
}
