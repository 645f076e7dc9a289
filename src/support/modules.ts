import { readFile } from "node:fs/promises";
import { createRequire, register } from "node:module";
import { pathToFileURL } from "node:url";

import type { Jiti } from "jiti";

import { HowdahError, messageOf } from "./errors.ts";
import { packageFile } from "./package.ts";
import { decodeText, encodingOf } from "./text-file.ts";

const TYPESCRIPT = /\.[cm]?tsx?$/;

let generation = 0;

/** Makes later loads read users' modules afresh. Packages in node_modules stay loaded. */
export function forgetModules(): void {
  if (generation++ === 0) register(packageFile("dist/support/reload-hooks.js"));
  const { cache } = createRequire(import.meta.url);
  for (const path of Object.keys(cache)) {
    if (!path.includes("node_modules")) Reflect.deleteProperty(cache, path);
  }
}

/** Loads users' modules: CommonJS, ESM and TypeScript. Node itself loads all that it can. */
export class ModuleLoader {
  #jiti: Promise<Jiti> | undefined;

  /** `role` names the file in an error, as in "task file". */
  async load(path: string, role: string): Promise<unknown> {
    try {
      return await this.#import(path);
    } catch (error) {
      const line = await this.#lineOf(error, path);
      const place = line === undefined ? path : `${path}:${line}`;
      const [cause] = messageOf(error).split("\n");
      throw new HowdahError(`Cannot load the ${role} ${place}: ${cause?.trim() ?? ""}`, {
        cause: error,
      });
    }
  }

  async #import(path: string): Promise<unknown> {
    const bytes = await readFile(path);
    if (encodingOf(bytes) !== "utf-8") {
      const options = { filename: path, async: true, forceTranspile: true };
      return (await this.#compiler(path)).evalModule(decodeText(bytes, path), options);
    }
    if (TYPESCRIPT.test(path)) return (await this.#compiler(path)).import(path);
    return import(pathToFileURL(path).href + (generation === 0 ? "" : `?generation=${generation}`));
  }

  #compiler(path: string): Promise<Jiti> {
    return (this.#jiti ??= import("jiti").then(({ createJiti }) =>
      createJiti(path, { interopDefault: false, tsconfigPaths: true }),
    ));
  }

  async #lineOf(error: unknown, path: string): Promise<string | undefined> {
    const stack = error instanceof Error ? (error.stack ?? "") : "";
    const line = stack.split(path)[1]?.match(/^(?:\?\S*?)?:(\d+)/)?.[1];
    if (line !== undefined || !(error instanceof SyntaxError)) return line;
    // Node does not tell where an ES module's syntax is wrong. Another parser does.
    const source = decodeText(await readFile(path), path);
    const compiled = (await this.#compiler(path)).transform({ source, filename: path });
    return /__JITI_ERROR__.*"line":(\d+)/.exec(compiled)?.[1];
  }
}

/** What `export default`, or `module.exports =`, gave; compiled to CommonJS or not. */
export function defaultExport(module: unknown): unknown {
  if (typeof module !== "object" || module === null) return module;
  const outer = (module as { default?: unknown }).default;
  return typeof outer === "object" && outer !== null && "default" in outer ? outer.default : outer;
}
