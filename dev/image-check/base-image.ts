import { chmod, cp, mkdir, realpath, symlink, writeFile } from "node:fs/promises";
import path from "node:path";

import type { Engine } from "./engine.ts";
import { findProgram, run } from "./programs.ts";

const NAME = "localhost/machine-node";

/** Makes a stand-in for node:22-slim from this machine's Node and npm, and gives its name. */
export async function buildBaseImage(engine: Engine): Promise<string> {
  const context = path.join(engine.folder, "base");
  const root = path.join(context, "root");

  // npm starts through env, and the Dockerfile's RUN lines need the others.
  await copyProgram(process.execPath, root, "/usr/local/bin/node");
  for (const program of ["/bin/sh", "/bin/chmod", "/usr/bin/env"]) {
    await copyProgram(program, root, program);
  }
  await cp(await npmFolder(), `${root}/usr/local/lib/node_modules/npm`, { recursive: true });
  await symlink("../lib/node_modules/npm/bin/npm-cli.js", `${root}/usr/local/bin/npm`);

  for (const name of ["etc", "root", "tmp"]) await mkdir(`${root}/${name}`, { recursive: true });
  await writeFile(
    `${root}/etc/passwd`,
    "root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/home/node:/bin/sh\n",
  );
  await run("chmod", ["-R", "a+rX", root]);
  await chmod(`${root}/tmp`, 0o1777);

  // The cache files each package under the registry that it came from.
  const registry = (await run("npm", ["config", "get", "registry"])).stdout.trim();
  await writeFile(
    `${context}/Containerfile`,
    `FROM scratch
COPY root /
ENV PATH=/usr/local/bin:/usr/bin:/bin npm_config_offline=true npm_config_registry=${registry}
`,
  );
  await engine.buildah("build", "--isolation", "chroot", "--pull-never", "--tag", NAME, context);
  return NAME;
}

/** Copies a program to `place` in the image, with the shared libraries that it loads. */
async function copyProgram(program: string, root: string, place: string): Promise<void> {
  await cp(program, root + place, { dereference: true });
  const { stdout } = await run("ldd", [program]);
  for (const library of stdout.match(/\/\S+/g) ?? []) {
    await cp(library, root + library, { dereference: true });
  }
}

async function npmFolder(): Promise<string> {
  // `npm run` names its own script, which a version manager's shim on the PATH would hide.
  const script = process.env.npm_execpath ?? findProgram("npm");
  if (!script) throw new Error("it cannot find npm.");
  return path.resolve(await realpath(script), "../..");
}
