import { h } from "../view.ts";
import type { View } from "../view.ts";

export interface Column<Row> {
  readonly title: string;
  /** `name` heads its row, and `wide` takes the room that is left. */
  readonly kind?: "name" | "number" | "wide" | "buttons";
  readonly cell: (row: Row) => View;
}

/** On a phone the style sheet turns each row into a block, and labels cells by `data-label`. */
export function table<Row>(
  rows: readonly Row[],
  keyOf: (row: Row) => string,
  allColumns: readonly (Column<Row> | undefined)[],
): View {
  const columns = allColumns.filter((column) => column !== undefined);
  const headings = columns.map(({ title, kind }) =>
    h("th", { scope: "col", class: kind }, h("span", {}, title)),
  );
  const cellsOf = (row: Row): View =>
    columns.map(({ title, kind, cell }) =>
      kind === "name"
        ? h("th", { scope: "row", class: kind }, cell(row))
        : h("td", { class: kind, "data-label": title }, cell(row)),
    );
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, headings)),
    h(
      "tbody",
      {},
      rows.map((row) => h("tr", { key: keyOf(row) }, cellsOf(row))),
    ),
  );
}
