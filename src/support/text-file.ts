import { readFile } from "node:fs/promises";

import { HowdahError } from "./errors.ts";

/** A whole line, in a crontab or in code. */
const COMMENT = /^\s*(?:#|\/\/|\/?\*)/;

/** Reads a file that a person saved: see `decodeText`. */
export async function readTextFile(path: string): Promise<string> {
  return decodeText(await readFile(path), path);
}

/**
 * Takes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in `\n`. A comment may be in
 * any encoding, as nothing reads it.
 */
export function decodeText(bytes: Uint8Array, source: string): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
  } catch {
    const lines = new TextDecoder(encoding).decode(bytes).split(/\r\n?|\n/);
    const line = lines.findIndex((text) => text.includes("\uFFFD") && !COMMENT.test(text)) + 1;
    if (line === 0) return lines.join("\n");
    throw new HowdahError(
      `${source}:${line}: this is not UTF-8 or UTF-16. Save the file as UTF-8.`,
    );
  }
}

/** Without a mark, UTF-16 shows by the zero byte of its first character, which is ASCII. */
export function encodingOf([first, second]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}
