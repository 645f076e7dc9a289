/** Three significant digits: no run repeats more closely than that. */
export function formatFigure(value: number): string {
  return value.toLocaleString("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
}
