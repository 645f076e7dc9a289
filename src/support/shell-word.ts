// What is pasted from a terminal must mean the same, so a character that cannot be shown is escaped and not replaced.

export const UNPRINTABLE = /[\p{Cc}\u2028-\u202E\u2066-\u2069]/gu;

export const isPlain = (text: string): boolean => text.search(UNPRINTABLE) < 0;

export function shellWord(text: string): string {
  if (/^\w[\w.-]*$/.test(text)) return text;
  if (isPlain(text)) return `'${text.replaceAll("'", "'\\''")}'`;
  const bytes = (each: string): string => Buffer.from(each).toString("hex").replace(/../g, "\\x$&");
  return `$'${text.replace(/['\\]/g, "\\$&").replace(UNPRINTABLE, bytes)}'`;
}
