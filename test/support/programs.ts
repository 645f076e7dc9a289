import { accessSync, constants, statSync } from "node:fs";
import path from "node:path";

import { describe, test } from "vitest";

/** The full path of a program, or undefined. Debian keeps servers off an ordinary user's PATH. */
export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(path.delimiter), "/usr/sbin"];
  return folders
    .filter(Boolean)
    .map((folder) => path.resolve(folder, name))
    .find(isExecutableFile);
}

/**
 * A suite that needs another program, whose full path `define` receives. Without the program the
 * suite is skipped and says so, or fails if REQUIRE_TEST_PROGRAMS=1.
 *
 *     describeWithProgram("pgbouncer", "behind a pooler", (pgbouncer) => { test(…) });
 */
export function describeWithProgram(
  program: string,
  title: string,
  define: (programPath: string) => void,
): void {
  const programPath = findProgram(program);
  describe(title, () => {
    if (programPath) return define(programPath);

    test(`needs ${program}`, ({ skip }) => {
      const problem = `${program} is not installed`;
      if (process.env.REQUIRE_TEST_PROGRAMS === "1") throw new Error(problem);
      // Reporters show only a count of skipped tests, and some hide console output.
      process.stderr.write(`SKIPPED "${title}": ${problem}\n`);
      skip(problem);
    });
  });
}

function isExecutableFile(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}
