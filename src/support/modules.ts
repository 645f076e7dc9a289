import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { register } from "node:module";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { pathToFileURL } from "node:url";

import type { createJiti, Jiti } from "jiti";

import { importUrl, requireFor } from "./commonjs.ts";
import { refuseStandardDecorators } from "./decorators.ts";
import { codeOf, HowdahError, messageOf } from "./errors.ts";
import { locateFault } from "./load-fault.ts";
import { builtFile, unbundled } from "./package.ts";
import { decodeText, encodingOf } from "./text-file.ts";

const TYPESCRIPT = /\.[cm]?tsx?$/;
const LOADER_FLAG = /--(import|(experimental-)?loader)\b/;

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
      const fault = await locateFault(error, path, (file) => this.#syntaxErrorLine(file)).catch(
        () => undefined,
      );
      const [cause = ""] = messageOf(error).split("\n");
      const place = fault?.file === path ? `${path}:${fault.line}` : path;
      const culprit = fault && fault.file !== path ? `${fault.file}:${fault.line}: ` : "";
      const stack = fault?.stack ? `\n${fault.stack}` : "";
      throw new HowdahError(`Cannot load the ${role} ${place}: ${culprit}${cause.trim()}${stack}`, {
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
    if (isTypeScript && (await onlyStripsTypes())) return this.#compile(path);
    try {
      return await importUrl(
        pathToFileURL(path).href + (generation ? `?generation=${generation}` : ""),
      );
    } catch (error) {
      // Jest has no `import`.
      if (codeOf(error)?.startsWith("ERR_VM_DYNAMIC_IMPORT")) return required(path);
      if (isTypeScript && codeOf(error) === "ERR_UNKNOWN_FILE_EXTENSION")
        return this.#compile(path);
      throw error;
    }
  }

  #compile(path: string): unknown {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- some loaders hook only into require
    const hasHook = requireFor(path).extensions[extname(path)] !== undefined;
    return hasHook ? required(path) : this.#compiler(path).import(path);
  }

  #compiler(path: string): Jiti {
    const jiti = unbundled("jiti", "loading TypeScript") as { createJiti: typeof createJiti };
    return (this.#jiti ??= jiti.createJiti(path, {
      interopDefault: false,
      tsconfigPaths: true,
      transformOptions: { babel: { plugins: [refuseStandardDecorators(path)] } },
    }));
  }

  /** Node does not tell where an ES module's syntax is wrong. Another parser does. */
  async #syntaxErrorLine(path: string): Promise<string | undefined> {
    const source = decodeText(await readFile(path), path);
    const compiled = this.#compiler(path).transform({ source, filename: path });
    return /__JITI_ERROR__.*"line":(\d+)/.exec(compiled)?.[1];
  }
}

function required(path: string): object {
  const exports: unknown = requireFor(path)(path);
  return { ...(typeof exports === "object" && exports), default: exports };
}

let probe: Promise<boolean> | undefined;

/** Whether Node would take TypeScript by itself, which fails on much that is written for a compiler. */
async function onlyStripsTypes(): Promise<boolean> {
  if (!(process.features as { typescript?: unknown }).typescript) return false;
  return (probe ??= refusesEnums());
}

/** Tries a file, since a preload may as well be a tracer as a loader. */
async function refusesEnums(): Promise<boolean> {
  if (!LOADER_FLAG.test([...process.execArgv, process.env.NODE_OPTIONS].join(" "))) return true;
  let folder: string | undefined;
  try {
    folder = await mkdtemp(join(tmpdir(), "howdah-"));
    await writeFile(join(folder, "probe.mts"), "export enum Probe {}");
    await importUrl(pathToFileURL(join(folder, "probe.mts")).href);
    return false;
  } catch {
    return true;
  } finally {
    if (folder) await rm(folder, { recursive: true, force: true });
  }
}

/** What `export default`, or `module.exports =`, gave; compiled to CommonJS or not. */
export function defaultExport(module: unknown): unknown {
  if (typeof module !== "object" || module === null) return module;
  const outer = (module as { default?: unknown }).default;
  return typeof outer === "object" && outer !== null && "default" in outer ? outer.default : outer;
}
