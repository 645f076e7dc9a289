// Control characters but tab and newline, and those that reorder text.
const DRIVES_TERMINAL = /(?![\t\n])[\p{Cc}\u202A-\u202E\u2066-\u2069]/gu;

/** Text from users, made safe to show on a terminal. */
export function printable(
  text: string,
  standIn: (character: string) => string = () => "\uFFFD",
): string {
  return text.replace(DRIVES_TERMINAL, standIn);
}
