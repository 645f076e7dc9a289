import { existsSync } from "node:fs";
import { resolve } from "node:path";

import { OWN_PATH, requireFor } from "./commonjs.ts";
import { HowdahError } from "./errors.ts";

export { VERSION } from "./embedded-files.ts";

/** Only Howdah's own dist/ has this. */
const LANDMARK = "worker-thread/launcher.cjs";

/** The path of a file in dist/. `user` says what needs it, for the error in a bundle. */
export function builtFile(path: string, user: string): string {
  const dist = OWN_PATH && resolve(OWN_PATH, "../../../dist");
  if (dist && existsSync(resolve(dist, LANDMARK))) return resolve(dist, path);
  throw new HowdahError(
    `Howdah has been bundled, and ${user} needs its files. Leave the package "howdah" external: ` +
      "--external:howdah for esbuild, or serverExternalPackages in Next.js",
  );
}

/** Loads a dependency that cannot be bundled, in a way that no bundler follows. */
export function unbundled(name: string, user: string): unknown {
  return requireFor(builtFile(LANDMARK, user))(name);
}
