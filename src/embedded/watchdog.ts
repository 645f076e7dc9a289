// Ends a PostgreSQL server and deletes its temporary folder once standard input closes. The system closes it
// however the parent dies, even by SIGKILL, so the parent needs no signal or exit hooks.
// Each line of input is the id of the process now running in the folder, or 0 for none.
import { existsSync, rmSync } from "node:fs";
import path from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

const [folder = "", dataFolder = ""] = process.argv.slice(2);
const pid = Number((await text(process.stdin)).trim().split("\n").at(-1));

function signal(name: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, name);
  } catch {
    return false; // Already gone.
  }
}

if (pid > 0 && signal("SIGQUIT")) {
  // An orphan may linger as a zombie, so the server's removal of its lock file also counts.
  const lockFile = path.join(dataFolder, "postmaster.pid");
  const deadline = Date.now() + 10_000;
  do await sleep(20);
  while (signal(0) && existsSync(lockFile) && Date.now() < deadline);
}
rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
