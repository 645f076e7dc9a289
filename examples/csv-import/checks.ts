import { CsvError } from "csv-parse";
import { type JobHelpers, NonRetryableError } from "howdah";
import pg from "pg";

import { findUpload, type Upload } from "./uploads.ts";

/** The import's file, if it is still as it was announced. */
export async function uploadOf(importId: number, query: JobHelpers["query"]): Promise<Upload> {
  const { rows } = await query<{ file: string; version: string }>(
    "select file, version from imports where id = $1",
    [importId],
  );
  const [saved] = rows;
  if (!saved) throw new NonRetryableError(`There is no import ${importId}.`);
  const upload = await findUpload(saved.file);
  if (upload?.version === saved.version) return upload;
  throw new NonRetryableError(`${saved.file} has changed or gone since it was announced.`);
}

/** PostgreSQL's classes 22 and 23 are for values that do not fit. Another try would not help. */
export function refusingBadData<T>(work: () => Promise<T>): Promise<T> {
  return work().catch((error: unknown) => {
    const isBad =
      error instanceof CsvError ||
      (error instanceof pg.DatabaseError && /^2[23]/.test(error.code ?? ""));
    throw isBad ? new NonRetryableError(error.message, { cause: error }) : error;
  });
}
