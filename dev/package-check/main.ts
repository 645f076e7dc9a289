// `npm run check-package`: installs the package as users do, outside the checkout, and runs it on each
// Node release that it supports. It needs the npm registry, and micromamba to get Node from conda-forge.
// The git URL gives what is committed. Arguments name the projects to try; without any, all are.
import { exec } from "node:child_process";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";

import { freePort } from "../../src/support/free-port.ts";
import { withScratchDatabase } from "../scratch-database.ts";
import type { ScratchDatabase } from "../scratch-database.ts";
import { runScript } from "../script.ts";
import { sideBySide, underItsName } from "./alias.ts";
import { application } from "./application.ts";
import type { Project } from "./project.ts";
import { tools } from "./tools.ts";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
const NODE_RELEASES = [20, 22, 24];
const STEP_TIMEOUT_MS = 600_000;
const FROM_GIT = "application-from-git";
const PROJECTS = [
  application,
  { ...application, name: FROM_GIT },
  ...tools,
  underItsName(),
  sideBySide,
];

await runScript("package check", async (signal) => {
  const folder = await mkdtemp(path.join(tmpdir(), "howdah-package-"));

  async function shell(cwd: string, command: string, env: NodeJS.ProcessEnv = {}): Promise<string> {
    const PATH = [env.PATH ?? [], `${cwd}/node_modules/.bin`, process.env.PATH]
      .flat()
      .join(path.delimiter);
    const quiet = { npm_config_audit: "false", npm_config_fund: "false" };
    const options = {
      cwd,
      signal,
      timeout: STEP_TIMEOUT_MS,
      env: { ...process.env, ...quiet, ...env, PATH },
    };
    const { stdout } = await promisify(exec)(command, options).catch((error: unknown) => {
      const { message, stdout: output } = error as Error & { stdout: string };
      throw new Error(`In ${path.basename(cwd)}: ${message}${output}`);
    });
    return stdout.trim();
  }

  async function installNodes(): Promise<void> {
    for (const release of NODE_RELEASES) {
      const channel = "--override-channels -c conda-forge";
      await shell(folder, `micromamba create -y -p ./node${release} ${channel} nodejs=${release}`);
    }
  }

  async function install(
    { name, files, packages, prepare }: Project,
    source: string,
  ): Promise<string> {
    const cwd = path.join(folder, name);
    for (const [file, text] of Object.entries({
      "package.json": '{ "private": true }',
      ...files,
    })) {
      await mkdir(path.dirname(`${cwd}/${file}`), { recursive: true });
      await writeFile(`${cwd}/${file}`, text);
    }
    await shell(cwd, `npm install "$SOURCE" ${packages.join(" ")}`, { SOURCE: source });
    for (const command of prepare) await shell(cwd, command);
    return cwd;
  }

  async function check(
    { pool, url }: ScratchDatabase,
    { name, checks }: Project,
    cwd: string,
  ): Promise<void> {
    for (const release of checks.length > 0 ? NODE_RELEASES : []) {
      const database = `${name}-${release}`;
      await pool.query(`create database "${database}"`);
      const env = {
        DATABASE_URL: Object.assign(new URL(url), { pathname: database }).href,
        PATH: `${folder}/node${release}/bin`,
      };
      for (const command of checks)
        await shell(cwd, command, { ...env, PORT: String(await freePort()) });
    }
    console.log(`ok  ${name}`);
  }

  try {
    const names = process.argv.slice(2);
    const unknown = names.find((name) => !PROJECTS.some((project) => project.name === name));
    if (unknown) throw new Error(`no project is named "${unknown}"`);
    await installNodes();
    const packed = await shell(CHECKOUT, 'npm pack --silent --pack-destination "$TO"', {
      TO: folder,
    });
    await withScratchDatabase(undefined, async (database) => {
      for (const project of PROJECTS.filter(
        ({ name }) => names.length === 0 || names.includes(name),
      )) {
        const source =
          project.name === FROM_GIT
            ? `git+${pathToFileURL(CHECKOUT).href}`
            : path.join(folder, packed);
        await check(database, project, await install(project, source));
      }
    });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
});
