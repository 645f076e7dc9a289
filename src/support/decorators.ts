// jiti knows only the decorators of `experimentalDecorators`. It would compile a standard one without
// complaint, to something else.

import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** A Babel plugin, for the project that holds this file. */
export function refuseStandardDecorators(file: string): object {
  const Decorator = (): void => {
    if (!wantsStandardDecorators(dirname(file))) return;
    throw new Error("Standard decorators need a loader of your own, as with node --import tsx");
  };
  // Before the plugin that compiles them away.
  const pre = ({ path }: { path: { traverse(visitor: object): void } }): void =>
    path.traverse({ Decorator });
  return { pre, visitor: {} };
}

/** Only if the nearest tsconfig.json leaves no doubt. */
function wantsStandardDecorators(folder: string): boolean {
  const file = join(folder, "tsconfig.json");
  if (!existsSync(file))
    return folder !== dirname(folder) && wantsStandardDecorators(dirname(folder));
  const settings = readFileSync(file, "utf8").replace(/^\s*\/\/.*/gm, "");
  return !/"experimentalDecorators"\s*:\s*true|"extends"|"references"/.test(settings);
}
