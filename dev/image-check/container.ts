import { freePort } from "../../src/support/free-port.ts";
import type { Engine } from "./engine.ts";
import { OWN_TASK_SAYS } from "./images.ts";
import type { Worker } from "./worker-checks.ts";

/** Starts the image of the user's own app with `podman run`, locked down and limited to one CPU. */
export async function runContainer(
  engine: Engine,
  image: string,
  databaseUrl: string,
): Promise<Worker> {
  const container = "worker";
  // The image's own address would be every interface of this machine.
  const address = `127.0.0.1:${await freePort()}`;
  await engine.podman(
    ...["run", "--detach", "--name", container, "--pull", "never", "--network", "host"],
    ...["--read-only", "--read-only-tmpfs=false", "--tmpfs", "/tmp"],
    ...["--cap-drop", "all", "--security-opt", "no-new-privileges"],
    ...["--cpus", "1", "--memory", "512m"],
    ...["--env", `DATABASE_URL=${databaseUrl}`, "--env", `HOWDAH_HTTP=${address}`],
    // More slots than CPUs, so that only the limit can explain one thread.
    ...["--env", "HOWDAH_JOBS=8", image],
  );
  return {
    container,
    address,
    probes: ["/healthz", "/readyz"],
    threads: 1,
    memoryMiB: 512,
    graceSeconds: 30,
    ownTasks: { own: OWN_TASK_SAYS },
  };
}
