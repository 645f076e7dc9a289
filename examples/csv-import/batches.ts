import { constants, open } from "node:fs/promises";

import { type Info, parse } from "csv-parse";
import { NonRetryableError } from "howdah";

export interface Batch {
  rows: string[][];
  /** The offset in the file at which the next batch begins. */
  end: number;
}

const COLUMNS = ["sensor", "taken_at", "value"];
const BATCH_BYTES = 256 * 1024;
/** Without it, a quote that is never closed would draw the rest of the file into memory. */
const MAX_ROW_BYTES = 64 * 1024;

/** Reads from `start`, which is 0 or a batch's `end`, and only as fast as the batches are taken. */
export async function* readBatches(path: string, start: number): AsyncGenerator<Batch> {
  const file = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW);
  const source = file.createReadStream({ start });
  const parser = parse({
    bom: start === 0,
    // Commas do not count toward a row's size, until they are taken as the text of a surplus field.
    ignore_last_delimiters: COLUMNS.length + 1,
    info: true,
    max_record_size: MAX_ROW_BYTES,
    skip_empty_lines: true,
  });
  source.on("error", (error) => parser.destroy(error)).pipe(parser);

  let expectsHeader = start === 0;
  let batch: Batch = { rows: [], end: start };
  let batchStart = start;
  try {
    for await (const { record, info } of parser as AsyncIterable<{
      record: string[];
      info: Info;
    }>) {
      if (expectsHeader) checkHeader(record, parser.options.encoding);
      else batch.rows.push(checkedRow(record));
      expectsHeader = false;
      batch.end = start + info.bytes;
      if (batch.end - batchStart < BATCH_BYTES) continue;
      yield batch;
      batchStart = batch.end;
      batch = { rows: [], end: batch.end };
    }
    if (batch.rows.length > 0) yield batch;
  } finally {
    source.destroy();
  }
}

/** Only UTF-8, as a resumed import does not see the mark by which other encodings are known. */
function checkHeader(record: string[], encoding: unknown): void {
  if (record.join() === COLUMNS.join() && encoding === "utf8") return;
  throw new NonRetryableError(`The file must be UTF-8, and begin with ${COLUMNS.join()}`);
}

/** The parser goes by the first row that it sees, which in a resumed import is not the header. */
function checkedRow(record: string[]): string[] {
  if (record.length === COLUMNS.length) return record;
  throw new NonRetryableError(`Each row must have ${COLUMNS.length} fields.`);
}
