import Table from "cli-table3";

/** Lays out rows whose first `textColumns` cells are text and whose other cells are figures. */
export function formatTable(head: string[], rows: (string | number)[][], textColumns = 1): string {
  const table = new Table({
    head,
    colAligns: head.map((_, column) => (column < textColumns ? "left" : "right")),
    style: { head: [], border: [], compact: true },
  });
  table.push(...rows);
  return table.toString();
}
