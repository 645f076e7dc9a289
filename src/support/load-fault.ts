// Finds where a module failed as it loaded, which may be in anything that it imports.

import { readFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";

import { OWN_PATH } from "./commonjs.ts";
import { stackOf } from "./stack.ts";

export interface LoadFault {
  readonly file: string;
  readonly line: string;
  /** Only if code was running, and without the frames of Node and the loaders. */
  readonly stack?: string;
}

/** A frame, or the line of its own on which a parser names a place. */
const PLACE =
  /^ *(?:at (?:async )?(?:.*? \()?)?((?:file:\/\/|\/|[A-Z]:\\).*?)(?:\?\S*?)?:(\d+)(?::\d+\)?)?$/;
const RELATIVE_IMPORT = /\b(?:from|import)\s*["'](\.\.?\/[^"']+)["']/g;
const MAX_SEARCHED_FILES = 200;

export async function locateFault(
  error: unknown,
  path: string,
  syntaxErrorLine: (file: string) => Promise<string | undefined>,
): Promise<LoadFault | undefined> {
  if (!(error instanceof Error)) return undefined;
  const places = (error.stack ?? "").split("\n").flatMap((line) => placeIn(line) ?? []);
  const place = places.find(({ file }) => !file.includes("node_modules")) ?? places[0];
  if (place) {
    const lines = stackOf(error)
      ?.split("\n")
      .filter((line) => !/^ +at /.test(line) || placeIn(line));
    return { ...place, stack: lines?.join("\n") };
  }
  if (!(error instanceof SyntaxError)) return undefined;

  const files = new Set([path]);
  for (const file of files) {
    const line = await syntaxErrorLine(file).catch(() => undefined);
    if (line !== undefined) return { file, line };
    for (const [, name = ""] of (await readFile(file, "utf8").catch(() => "")).matchAll(
      RELATIVE_IMPORT,
    ))
      if (files.size < MAX_SEARCHED_FILES) files.add(resolve(dirname(file), name));
  }
  return undefined;
}

function placeIn(text: string): LoadFault | undefined {
  const [, name, line] = PLACE.exec(text) ?? [];
  if (name === undefined || line === undefined) return undefined;
  const file = name.startsWith("file:") ? fileURLToPath(name) : name;
  const isOurs = OWN_PATH !== undefined && file.startsWith(resolve(OWN_PATH, "../.."));
  return isOurs || /node_modules.(jiti|tsx|piscina)\b/.test(file) ? undefined : { file, line };
}
