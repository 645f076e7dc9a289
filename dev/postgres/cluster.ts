import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readFileSync, realpathSync, statSync } from "node:fs";
import { lchown, mkdtemp, readdir } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";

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

interface Janitor {
  watch(child: ChildProcess): void;
  sweep(): Promise<void>;
}

/** PostgreSQL refuses to run as root. The id of `nobody` works even if no such user is listed. */
const NOBODY = 65534;

export async function createCluster(): Promise<Cluster> {
  const isRoot = process.getuid?.() === 0;
  const parent = isRoot && !isOpenToAll(realpathSync(tmpdir())) ? "/tmp" : tmpdir();
  const folder = await mkdtemp(path.resolve(parent, "howdah-postgres-"));
  const janitor = startJanitor(folder);

  try {
    const binaries = await prepareBinaries(folder, { forAnotherUser: isRoot });
    if (isRoot) await giveToNobody(folder);

    const dataFolder = path.join(folder, "data");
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
          janitor.watch(child);
          return child;
        } finally {
          closeSync(log);
        }
      },
      readLog: () => readFileSync(logFile, "utf8").trim(),
      remove: () => janitor.sweep(),
    };
    await initialise(cluster);
    return cluster;
  } catch (error) {
    await janitor.sweep();
    throw error;
  }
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

function startJanitor(folder: string): Janitor {
  const script = fileURLToPath(new URL("janitor.js", import.meta.url));
  const janitor = spawn(process.execPath, [script, folder], {
    stdio: ["pipe", "ignore", "inherit"],
    detached: true,
  });
  const exited = once(janitor, "exit");
  janitor.unref();

  const report = (pid = 0): void => {
    if (janitor.stdin.writable) janitor.stdin.write(`${pid}\n`);
  };
  return {
    watch(child) {
      report(child.pid);
      child.once("exit", () => report());
    },
    async sweep() {
      janitor.ref();
      janitor.stdin.end();
      await exited;
    },
  };
}
