/** An array literal of numbers or ids. pg's own quotes and escapes each element, which is slow. */
export function numberArray(values: readonly (number | string)[]): string {
  return `{${values.join(",")}}`;
}
