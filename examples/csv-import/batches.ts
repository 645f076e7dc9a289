import { constants, open } from "node:fs/promises";

import { type Info, parse } from "csv-parse";
import { NonRetryableError } from "howdah";

/** Offsets in the file: of a batch's first row, and of the next batch's. */
export type Range = [start: number, end: number];

interface Row {
  fields: string[];
  /** The offset of the next. */
  end: number;
}

const COLUMNS = ["sensor", "taken_at", "value"];
const BATCH_BYTES = 256 * 1024;
/** Without it, a quote that is never closed would draw the rest of the file into memory. */
const MAX_ROW_BYTES = 64 * 1024;

/** Cuts the file between rows. It must be parsed for that, since a quoted field may hold a line end. */
export async function findBatches(path: string): Promise<Range[]> {
  const ranges: Range[] = [];
  let current: Range | undefined;
  for await (const { end } of rowsIn(path, 0, Infinity)) {
    if (current && current[1] - current[0] < BATCH_BYTES) current[1] = end;
    else ranges.push((current = [current?.[1] ?? 0, end]));
  }
  return ranges;
}

export async function readRows(path: string, start: number, end: number): Promise<string[][]> {
  const rows: string[][] = [];
  for await (const { fields } of rowsIn(path, start, end)) rows.push(fields);
  return rows;
}

async function* rowsIn(path: string, start: number, end: number): AsyncGenerator<Row> {
  const file = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW);
  const source = file.createReadStream({ start, end: end - 1 });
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
  try {
    for await (const { record, info } of parser as AsyncIterable<{
      record: string[];
      info: Info;
    }>) {
      if (expectsHeader) checkHeader(record, parser.options.encoding);
      else yield { fields: checkedRow(record), end: start + info.bytes };
      expectsHeader = false;
    }
  } finally {
    source.destroy();
  }
}

/** Only UTF-8, as a later batch does not see the mark by which other encodings are known. */
function checkHeader(record: string[], encoding: unknown): void {
  if (record.join() === COLUMNS.join() && encoding === "utf8") return;
  throw new NonRetryableError(`The file must be UTF-8, and begin with ${COLUMNS.join()}`);
}

/** The parser goes by the first row that it sees, which in a later batch is not the header. */
function checkedRow(record: string[]): string[] {
  if (record.length === COLUMNS.length) return record;
  throw new NonRetryableError(`Each row must have ${COLUMNS.length} fields.`);
}
