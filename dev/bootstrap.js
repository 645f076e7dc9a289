// Installs and builds whatever is missing or stale, so that each npm script works in a fresh clone.
// Arguments name further package folders to install. npm's `prepare`, which `npx howdah` runs too,
// passes --build-only. This runs before anything is installed, so it
// is plain JavaScript with no dependencies.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

const BUILD_STAMP = "node_modules/.cache/howdah-build";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const folders = process.argv.includes("--build-only") ? [] : [".", ...process.argv.slice(2)];
for (const folder of folders) {
  if (isInstalled(folder)) continue;
  console.error(`Installing the dependencies of ${path.join(folder, "package.json")}`);
  // No dependency needs its install script, and our own would build a second time.
  npm(folder, "ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error");
}

const sources = describeSources();
if (!existsSync("dist/types/index.d.ts") || readIfPresent(BUILD_STAMP) !== sources) {
  console.error("Building");
  npm(".", "run --silent build");
  mkdirSync(path.dirname(BUILD_STAMP), { recursive: true });
  writeFileSync(BUILD_STAMP, sources);
}

/** npm writes its own list of what it installed, as the last step of an install. */
function isInstalled(folder) {
  const packagesIn = (file) => JSON.parse(readIfPresent(path.join(folder, file)) ?? "{}").packages;
  const installed = packagesIn("node_modules/.package-lock.json") ?? {};
  return Object.entries(packagesIn("package-lock.json")).every(([place, { version, optional }]) =>
    place in installed ? installed[place].version === version : place === "" || optional,
  );
}

/** Changes whenever an input of the build does. */
function describeSources() {
  const sourceFiles = ["src", "sql", "migrations"].flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((name) => path.join(folder, name)),
  );
  return [
    ...sourceFiles.sort(),
    "build.js",
    "package.json",
    "tsconfig.json",
    "tsconfig.build.json",
    "package-lock.json",
  ]
    .map((file) => `${file} ${statSync(file).mtimeMs}`)
    .join("\n");
}

function readIfPresent(file) {
  return existsSync(file) ? readFileSync(file, "utf8") : undefined;
}

function npm(cwd, command) {
  const { status } = spawnSync(`npm ${command}`, { cwd, shell: true, stdio: "inherit" });
  if (status === 0) return;
  console.error(`"npm ${command}" failed in ${path.resolve(cwd)}`);
  process.exit(status ?? 1);
}
