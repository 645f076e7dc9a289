// `npm run check-package`: installs the package as users do, outside the checkout, and runs it on each
// Node release that it supports. It needs the npm registry. The git URL gives what is committed.
import { execFile } from "node:child_process";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";

import { freePort } from "../../src/support/free-port.ts";
import { withScratchDatabase } from "../scratch-database.ts";
import type { ScratchDatabase } from "../scratch-database.ts";
import { runScript } from "../script.ts";
import { APPLICATION } from "./application.ts";

const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
const NODE_RELEASES = [20, 22, 24];
const INSTALL = ["install", "--no-audit", "--no-fund"];

await runScript("package check", async (signal) => {
  const folder = await mkdtemp(path.join(tmpdir(), "howdah-package-"));
  const exec = async (cwd: string, [file = "", ...args]: string[], env = {}): Promise<string> => {
    const options = { cwd, signal, env: { ...process.env, ...env } };
    const { stdout } = await promisify(execFile)(file, args, options).catch((error: unknown) => {
      const { message, stdout: output } = error as Error & { stdout: string };
      throw new Error(`${message}${output}`);
    });
    return stdout.trim();
  };

  async function installNodes(): Promise<string[]> {
    const binary = `node-${process.platform}-${process.arch}`;
    const names = NODE_RELEASES.map((release) => `node${release}@npm:${binary}@${release}`);
    const place = path.join(folder, "nodes");
    await exec(folder, ["npm", ...INSTALL, "--prefix", place, "--no-bin-links", ...names]);
    return NODE_RELEASES.map((release) => `${place}/node_modules/node${release}/bin/node`);
  }

  async function installApplication(name: string, source: string): Promise<string> {
    const cwd = path.join(folder, name);
    await mkdir(path.join(cwd, "tasks"), { recursive: true });
    for (const [file, text] of Object.entries(APPLICATION)) await writeFile(`${cwd}/${file}`, text);
    await exec(cwd, ["npm", ...INSTALL, source, "typescript@6.0", "@types/node@20"]);
    await exec(cwd, ["npx", "tsc"]);
    return cwd;
  }

  function tryOut(database: ScratchDatabase, cwd: string, node: string): Promise<void> {
    return database.withSchema("howdah_package", async (schema) => {
      const env = { DATABASE_URL: database.url, HOWDAH_SCHEMA: schema };
      await exec(cwd, [node, "node_modules/.bin/howdah", "migrate"], env);
      for (const program of ["program.mjs", "program.cjs"]) {
        await exec(cwd, [node, program, `127.0.0.1:${await freePort()}`], env);
      }
      console.log(`ok  ${path.basename(cwd)}, Node ${await exec(cwd, [node, "--version"])}`);
    });
  }

  try {
    const nodes = await installNodes();
    const packed = await exec(PROJECT, ["npm", "pack", "--silent", "--pack-destination", folder]);
    const applications = [
      await installApplication("from-tarball", path.join(folder, packed)),
      await installApplication("from-git", `git+${pathToFileURL(PROJECT).href}`),
    ];
    await withScratchDatabase(undefined, async (database) => {
      for (const cwd of applications) for (const node of nodes) await tryOut(database, cwd, node);
    });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
});
