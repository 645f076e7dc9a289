// Builds the last release from git history, for the tests that run it beside today's code.
// `node dev/release.js` does so ahead of them. Plain JavaScript, like bootstrap.js.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

/** Format version 1: migrations 0000 to 0014. */
export const RELEASED_COMMIT = "a1ecd96903dc4cb6937c73bece0aff8338c05379";

const PROJECT = fileURLToPath(new URL("..", import.meta.url));
const FOLDER = path.join(PROJECT, "node_modules/.cache", `howdah-${RELEASED_COMMIT.slice(0, 7)}`);

/** False in a shallow clone, and in a copy without history. */
export function hasReleasedCommit() {
  return spawnSync("git", ["cat-file", "-e", RELEASED_COMMIT], { cwd: PROJECT }).status === 0;
}

/** Returns the folder of the released package, with its own build and dependencies. */
export function buildRelease() {
  if (existsSync(FOLDER)) return FOLDER;
  const draft = `${FOLDER}.draft`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  const run = (command, args) => execFileSync(command, args, { cwd: draft, stdio: "inherit" });

  run("git", ["-C", PROJECT, "archive", "-o", path.join(draft, "source.tar"), RELEASED_COMMIT]);
  run("tar", ["-xf", "source.tar", "--exclude=test"]);
  run("npm", ["ci", "--omit=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--silent"]);
  // Node finds the bundler in the project's own node_modules, further up.
  run(process.execPath, ["build.js"]);
  renameSync(draft, FOLDER);
  return FOLDER;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(buildRelease());
