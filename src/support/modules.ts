import { readFile } from "node:fs/promises";
import { register } from "node:module";
import { extname } from "node:path";
import { pathToFileURL } from "node:url";

import type { createJiti, Jiti } from "jiti";

import { importUrl, requireFor } from "./commonjs.ts";
import { codeOf, HowdahError, messageOf } from "./errors.ts";
import { builtFile, unbundled } from "./package.ts";
import { decodeText, encodingOf } from "./text-file.ts";

const TYPESCRIPT = /\.[cm]?tsx?$/;
const PRELOAD_FLAG = /(^|\s)(-r|--(import|require|(experimental-)?loader))[\s=]/;
/** How Node's own stripping of types fails on code that is written for a compiler. */
const BEYOND_NODE = /^ERR_(UNSUPPORTED_(TYPESCRIPT|NODE_MODULES|DIR)|MODULE_NOT_FOUND)/;

let generation = 0;

/** Makes later loads read users' modules afresh. Packages in node_modules stay loaded. */
export function forgetModules(): void {
  const hooks = builtFile("support/reload-hooks.js", "reloading");
  if (generation++ === 0) register(pathToFileURL(hooks));
  const { cache } = requireFor(hooks);
  for (const path of Object.keys(cache)) {
    if (!path.includes("node_modules")) Reflect.deleteProperty(cache, path);
  }
}

/** Loads users' modules: by Node and the user's own loader, and TypeScript by jiti if there is none. */
export class ModuleLoader {
  #jiti: Jiti | undefined;

  /** `role` names the file in an error, as in "task file". */
  async load(path: string, role: string): Promise<unknown> {
    try {
      return await this.#import(path);
    } catch (error) {
      const line = await this.#lineOf(error, path).catch(() => undefined);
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
      return this.#compiler(path).evalModule(decodeText(bytes, path), options);
    }
    const isTypeScript = TYPESCRIPT.test(path);
    if (isTypeScript && stripsTypes() && !hasPreloads()) return this.#compiler(path).import(path);
    try {
      return await importUrl(
        pathToFileURL(path).href + (generation ? `?generation=${generation}` : ""),
      );
    } catch (error) {
      const require = requireFor(path);
      // Jest has no `import`, and some loaders hook only into `require`.
      if (codeOf(error)?.startsWith("ERR_VM_DYNAMIC_IMPORT"))
        return { default: require(path) as unknown };
      if (!isTypeScript || !lacksLoader(error)) throw error;
      // eslint-disable-next-line @typescript-eslint/no-deprecated -- where those loaders are
      if (require.extensions[extname(path)]) return { default: require(path) as unknown };
      return this.#compiler(path).import(path);
    }
  }

  #compiler(path: string): Jiti {
    const jiti = unbundled("jiti", "loading TypeScript") as { createJiti: typeof createJiti };
    return (this.#jiti ??= jiti.createJiti(path, { interopDefault: false, tsconfigPaths: true }));
  }

  async #lineOf(error: unknown, path: string): Promise<string | undefined> {
    const stack = error instanceof Error ? (error.stack ?? "") : "";
    const line = stack.split(path)[1]?.match(/^(?:\?\S*?)?:(\d+)/)?.[1];
    if (line !== undefined || !(error instanceof SyntaxError)) return line;
    // Node does not tell where an ES module's syntax is wrong. Another parser does.
    const source = decodeText(await readFile(path), path);
    const compiled = this.#compiler(path).transform({ source, filename: path });
    return /__JITI_ERROR__.*"line":(\d+)/.exec(compiled)?.[1];
  }
}

function stripsTypes(): boolean {
  return Boolean((process.features as { typescript?: unknown }).typescript);
}

function hasPreloads(): boolean {
  return PRELOAD_FLAG.test([...process.execArgv, process.env.NODE_OPTIONS].join(" "));
}

function lacksLoader(error: unknown): boolean {
  const code = codeOf(error) ?? "";
  if (code === "ERR_UNKNOWN_FILE_EXTENSION") return true;
  return stripsTypes() && (error instanceof SyntaxError || BEYOND_NODE.test(code));
}

/** What `export default`, or `module.exports =`, gave; compiled to CommonJS or not. */
export function defaultExport(module: unknown): unknown {
  if (typeof module !== "object" || module === null) return module;
  const outer = (module as { default?: unknown }).default;
  return typeof outer === "object" && outer !== null && "default" in outer ? outer.default : outer;
}
