import type { View } from "../page.ts";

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
  const headings = columns.map(({ title, kind }) => (
    <th scope="col" class={kind}>
      <span>{title}</span>
    </th>
  ));
  const cellsOf = (row: Row): View =>
    columns.map(({ title, kind, cell }) =>
      kind === "name" ? (
        <th scope="row" class={kind}>
          {cell(row)}
        </th>
      ) : (
        <td class={kind} data-label={title}>
          {cell(row)}
        </td>
      ),
    );
  return (
    <table>
      <thead>
        <tr>{headings}</tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={keyOf(row)}>{cellsOf(row)}</tr>
        ))}
      </tbody>
    </table>
  );
}
