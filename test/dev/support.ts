import { spawn } from "node:child_process";
import { chmodSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";

import { onTestFinished } from "vitest";

/** Runs a TypeScript file as the npm scripts do, with a temporary folder of its own. */
export function startScript(file, { args = [], env = {} } = {}) {
  const folder = mkdtempSync(path.join(tmpdir(), "howdah-test-"));
  chmodSync(folder, 0o755); // Under root, PostgreSQL runs as another user.
  const child = spawn(process.execPath, ["--import", "tsx", file, ...args], {
    env: { ...process.env, TMPDIR: folder, ...env },
  });
  let output = "";
  child.stdout.on("data", (text) => (output += text));
  child.stderr.on("data", (text) => (output += text));
  const ended = new Promise((resolve) => child.on("close", (code, name) => resolve(code ?? name)));

  onTestFinished(async () => {
    child.kill();
    await ended;
    rmSync(folder, { recursive: true, force: true });
  });
  return {
    child,
    /** The exit code, or the name of the signal. */
    ended,
    output: () => output,
    leftovers: () => readdirSync(folder).filter((name) => name.startsWith("howdah-")),
  };
}
