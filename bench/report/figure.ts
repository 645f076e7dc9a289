/** Three significant digits: no run repeats more closely than that. */
export function formatFigure(value: number): string {
  if (Number.isNaN(value)) return "";
  return value.toLocaleString("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
}

export function formatCount(count: number): string {
  return count.toLocaleString("en");
}
