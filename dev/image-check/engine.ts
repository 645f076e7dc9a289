import { existsSync, readdirSync } from "node:fs";
import { mkdtemp, readFile, rmdir, unlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";

import { messageOf } from "../../src/support/errors.ts";
import { findProgram, run } from "./programs.ts";
import type { Output } from "./programs.ts";

/** buildah and podman on a store of their own, apart from the developer's images and containers. */
export interface Engine {
  /** For any file that should go when the store does. */
  folder: string;
  buildah(...args: string[]): Promise<Output>;
  podman(...args: string[]): Promise<Output>;
}

// podman builds a pod's pause container from catatonit.
const PROGRAMS = ["buildah", "podman", "runc", "catatonit", "kubectl"];

const CONTAINERS_CONF = `
[containers]
# podman's defaults exceed many a machine's hard limits, and a worker needs far less.
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
log_driver = "k8s-file"

[engine]
events_logger = "none"
# Otherwise the locks are shared with every other store.
lock_type = "file"
`;

export function assertEngineAvailable(): void {
  if (process.platform !== "linux") throw new Error("it runs only on Linux.");
  const missing = PROGRAMS.filter((name) => !findProgram(name));
  if (missing.length > 0) {
    const packages = missing.map((name) => (name === "kubectl" ? "kubernetes-client" : name));
    throw new Error(
      `it cannot find ${missing.join(", ")}. On Debian: apt-get install ${packages.join(" ")}`,
    );
  }
  if (process.getuid?.() !== 0) throw new Error("it needs root, to set CPU and memory limits.");
}

/** Lends an engine, and then removes its containers, images and files. */
export async function withEngine(
  signal: AbortSignal,
  use: (engine: Engine) => Promise<void>,
): Promise<void> {
  const traces = sharedPaths().filter((place) => !existsSync(place));
  const folder = await mkdtemp(path.join(tmpdir(), "howdah-image-"));
  const env = { ...process.env, TMPDIR: folder, CONTAINERS_CONF: `${folder}/containers.conf` };
  const store = ["--root", `${folder}/store`, "--runroot", `${folder}/run`];
  const podman = [
    ...store,
    ...["--tmpdir", `${folder}/libpod`, "--runtime", "runc", "--cgroup-manager", "cgroupfs"],
  ];

  try {
    await writeFile(env.CONTAINERS_CONF, CONTAINERS_CONF);
    await use({
      folder,
      buildah: (...args) => run("buildah", [...store, ...args], { env, signal }),
      podman: (...args) => run("podman", [...podman, ...args], { env, signal }),
    });
  } finally {
    // A step that fails must neither skip the next nor hide why the check ended.
    const attempt = (program: string, ...args: string[]): Promise<string> =>
      run(program, args, { env }).then(
        ({ stdout }) => stdout,
        (error: unknown) => {
          console.error(`Could not clean up: ${messageOf(error)}`);
          return "";
        },
      );
    const everything = ["--all", "--force", "--time", "0"];
    const pods =
      (await attempt("podman", ...podman, "pod", "rm", ...everything)).match(/\w+/g) ?? [];
    await attempt("podman", ...podman, "rm", ...everything);
    // An interrupted build leaves its layers mounted.
    for (const place of await mountsBelow(folder)) await attempt("umount", "--lazy", place);
    // podman leaves a pod's cgroup in the trees that have no controller.
    const podCgroups = pods.flatMap((id) => cgroupParents().map((parent) => `${parent}/${id}`));
    for (const trace of [...podCgroups, ...traces]) await removeUnlessInUse(trace);
    // Last, and as a program: it is slow, and then finishes even if an interrupted script exits.
    await attempt("rm", "-rf", "--one-file-system", folder);
  }
}

/** What the two programs make outside any store, with each folder after its contents. */
function sharedPaths(): string[] {
  return [
    ...cgroupParents().flatMap((parent) => [`${parent}/conmon`, parent]),
    "/var/lib/containers/cache/blob-info-cache-v1.boltdb",
    "/var/lib/containers/cache",
    "/var/lib/containers",
    "/run/containers/networks",
    "/run/containers",
    "/run/runc",
  ];
}

/** cgroup v2 has one tree, and v1 a tree for each controller. */
function cgroupParents(): string[] {
  const trees = ["", ...readdirSync("/sys/fs/cgroup")];
  return trees.map((tree) => path.join("/sys/fs/cgroup", tree, "libpod_parent"));
}

/** rmdir refuses a folder or a cgroup that someone else has put anything in. */
async function removeUnlessInUse(place: string): Promise<void> {
  await rmdir(place)
    .catch(() => unlink(place))
    .catch(() => undefined);
}

/** The newest first, which is the order to unmount them in. */
async function mountsBelow(folder: string): Promise<string[]> {
  const mounts = (await readFile("/proc/self/mounts", "utf8")).split("\n");
  const places = mounts.map((line) => line.split(" ")[1] ?? "");
  return places.filter((place) => place.startsWith(`${folder}/`)).reverse();
}
