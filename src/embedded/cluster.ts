import { type ChildProcess, spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { closeSync, existsSync, openSync, readFileSync, realpathSync, statSync } from "node:fs";
import { lchown, mkdir, mkdtemp, readdir, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";

import { builtFile } from "../support/package.ts";
import { prepareBinaries } from "./binaries.ts";

/** An initialised data folder, and the means to run PostgreSQL's programs on it. */
export interface Cluster {
  dataFolder: string;
  /** Runs one program at a time. */
  spawn(program: "initdb" | "postgres", args: string[]): ChildProcess;
  /** What the latest program printed. */
  readLog(): string;
  remove(): Promise<void>;
}

interface Watchdog {
  watch(child: ChildProcess): void;
  sweep(): Promise<void>;
}

/** PostgreSQL refuses to run as root. The id of `nobody` works even if no such user is listed. */
const NOBODY = 65534;

export async function createCluster(keepIn: string | undefined): Promise<Cluster> {
  const isRoot = process.getuid?.() === 0;
  const parent = isRoot && !isOpenToAll(realpathSync(tmpdir())) ? "/tmp" : tmpdir();
  const folder = await mkdtemp(path.resolve(parent, "howdah-postgres-"));
  const dataFolder = path.join(
    keepIn === undefined ? folder : await keptFolder(keepIn, isRoot),
    "data",
  );
  const watchdog = startWatchdog(folder, dataFolder);

  try {
    const binaries = await prepareBinaries(folder, { forAnotherUser: isRoot });
    if (isRoot) await giveToNobody(folder);

    const logFile = path.join(folder, "log");
    const cluster: Cluster = {
      dataFolder,
      spawn(program, args) {
        const log = openSync(logFile, "w");
        try {
          const child = spawn(path.join(binaries, program), ["-D", dataFolder, ...args], {
            cwd: folder,
            env: { PATH: process.env.PATH, LC_ALL: "C", TZ: "UTC" },
            stdio: ["ignore", log, log],
            // Out of Ctrl-C's reach, so that the server outlasts its clients' shutdown.
            detached: true,
            ...(isRoot && { uid: NOBODY, gid: NOBODY }),
          });
          watchdog.watch(child);
          return child;
        } finally {
          closeSync(log);
        }
      },
      readLog: () => readFileSync(logFile, "utf8").trim(),
      remove: () => watchdog.sweep(),
    };
    if (!existsSync(path.join(dataFolder, "PG_VERSION"))) await initialise(cluster);
    return cluster;
  } catch (error) {
    await watchdog.sweep();
    throw error;
  }
}

/** Root's own folders are often closed to the server's user. Its data then lives under /var/tmp. */
async function keptFolder(wanted: string, isRoot: boolean): Promise<string> {
  await mkdir(wanted, { recursive: true });
  await writeFile(path.join(wanted, ".gitignore"), "*\n");
  if (!isRoot) return wanted;
  const digest = createHash("sha256").update(wanted).digest("hex").slice(0, 12);
  const home = isOpenToAll(realpathSync(wanted)) ? wanted : `/var/tmp/howdah-dev-${digest}`;
  await mkdir(home, { recursive: true });
  await lchown(home, NOBODY, NOBODY);
  return home;
}

async function initialise(cluster: Cluster): Promise<void> {
  const args = [
    "--username=postgres",
    "--auth=trust",
    "--encoding=UTF8",
    "--locale=C",
    "--no-sync",
  ];
  const initdb = cluster.spawn("initdb", args);
  await once(initdb, "exit");
  if (initdb.exitCode !== 0) throw new Error(`initdb failed:\n${cluster.readLog()}`);
}

function isOpenToAll(folder: string): boolean {
  const parent = path.dirname(folder);
  return (statSync(folder).mode & 0o001) !== 0 && (parent === folder || isOpenToAll(parent));
}

async function giveToNobody(folder: string): Promise<void> {
  const entries = await readdir(folder, { recursive: true });
  await Promise.all(entries.map((entry) => lchown(path.join(folder, entry), NOBODY, NOBODY)));
  await lchown(folder, NOBODY, NOBODY);
}

function startWatchdog(folder: string, dataFolder: string): Watchdog {
  const script = builtFile("embedded/watchdog.js", "the embedded server");
  const watchdog = spawn(process.execPath, [script, folder, dataFolder], {
    stdio: ["pipe", "ignore", "inherit"],
    detached: true,
  });
  const exited = once(watchdog, "exit");
  watchdog.unref();

  const report = (pid = 0): void => {
    if (watchdog.stdin.writable) watchdog.stdin.write(`${pid}\n`);
  };
  return {
    watch(child) {
      report(child.pid);
      child.once("exit", () => report());
    },
    async sweep() {
      watchdog.ref();
      watchdog.stdin.end();
      await exited;
    },
  };
}
