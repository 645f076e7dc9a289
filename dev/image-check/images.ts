import { cp, mkdir, writeFile } from "node:fs/promises";
import path from "node:path";
import { fileURLToPath } from "node:url";

import { messageOf } from "../../src/support/errors.ts";
import type { Engine } from "./engine.ts";
import { run } from "./programs.ts";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));

/** What a user's folder has beyond the samples. The dependency is local, so it needs no cache. */
const OWN_FILES: Record<string, string> = {
  "package.json": JSON.stringify({ type: "module", dependencies: { shout: "file:shout" } }),
  "shout/package.json": JSON.stringify({ name: "shout", version: "1.0.0", type: "module" }),
  "shout/index.js": "export const shout = (text) => text.toUpperCase();",
  "tasks/own.ts": `
    import { Logger, type JobHelpers } from "howdah";
    import { shout } from "shout";

    export default (_: unknown, { logger }: JobHelpers) => logger.info(shout(Logger.name + " found"));`,
};

/** What the task "own" logs. */
export const OWN_TASK_SAYS = "LOGGER FOUND";

export async function writeOwnApp(engine: Engine): Promise<string> {
  const app = path.join(engine.folder, "app");
  await cp(path.join(PROJECT, "deploy/app"), app, { recursive: true });
  for (const [name, text] of Object.entries(OWN_FILES)) {
    await mkdir(path.dirname(path.join(app, name)), { recursive: true });
    await writeFile(path.join(app, name), text);
  }
  // As under a strict umask. COPY keeps the modes, and makes root the owner.
  await run("chmod", ["-R", "go=", app]);
  return app;
}

export interface ImageOptions {
  name: string;
  base: string;
  /** A folder of tasks, in place of the samples. */
  app?: string;
}

/** Builds deploy/Dockerfile. Layers are kept, so a second image costs little. */
export async function buildImage(engine: Engine, { name, base, app }: ImageOptions): Promise<void> {
  const cache = (await run("npm", ["config", "get", "cache"])).stdout.trim();
  try {
    await engine.buildah(
      ...["build", "--isolation", "chroot", "--pull-never", "--layers", "--tag", name],
      ...["--build-arg", `NODE_IMAGE=${base}`],
      // An overlay, so that the build cannot change the developer's cache.
      ...["--volume", `${cache}:/root/.npm:O`],
      ...(app ? ["--build-context", `app=${app}`] : []),
      ...["--file", path.join(PROJECT, "deploy/Dockerfile"), PROJECT],
    );
  } catch (cause) {
    if (!messageOf(cause).includes("ENOTCACHED")) throw cause;
    throw new Error(`${cache} lacks a package, and the build is offline. Run "npm ci" first.`, {
      cause,
    });
  }
}
