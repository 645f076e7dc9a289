// Writes dist/, all but the type declarations. Bundled, because the main thread and each worker thread
// would otherwise spend a seventh of their start on finding our own modules. Dependencies stay apart.
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

import { build, transform } from "esbuild";

const LIBRARY = ["index", "testing/index"];
const LOADED_BY_PATH = [
  "worker-thread/entry",
  "graphile/thread-tasks",
  "support/reload-hooks",
  "embedded/watchdog",
];

const inSource = (name) => `src/${name}.ts`;

/** Runs a source file now, and gives the text of a module that has only the values of its exports. */
async function evaluated(file) {
  const define = { "import.meta.url": JSON.stringify(pathToFileURL(file)) };
  const { code } = await transform(readFileSync(file, "utf8"), { loader: "ts", define });
  const values = await import(`data:text/javascript,${encodeURIComponent(code)}`);
  return Object.entries(values)
    .map(([name, value]) => `export const ${name} = ${JSON.stringify(value)};`)
    .join("\n");
}

const embeddedFiles = await evaluated(inSource("support/embedded-files"));

/** The first lines of the two files say why they are special. */
const specialFiles = {
  name: "special files",
  setup({ onLoad, onResolve, initialOptions }) {
    onLoad({ filter: /embedded-files\.ts$/ }, () => ({ contents: embeddedFiles }));
    onLoad({ filter: /commonjs\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replace(/^const (__filename|require) = .*/gm, ""),
      loader: "ts",
    }));
    if (initialOptions.format === "cjs") return;
    onResolve({ filter: /commonjs\.ts$/ }, () => ({ path: "#commonjs", external: true }));
  },
};

rmSync("dist", { recursive: true, force: true });
const common = { bundle: true, format: "esm", outbase: "src", outdir: "dist" };
const forNode = {
  ...common,
  platform: "node",
  target: "node20.19",
  packages: "external",
  plugins: [specialFiles],
};
await build({
  ...forNode,
  entryPoints: [...LIBRARY, "cli/main", ...LOADED_BY_PATH].map(inSource),
  splitting: true,
  chunkNames: "chunks/[name]-[hash]",
});
await build({
  ...forNode,
  // Each is as deep as src/support/commonjs.ts, from where the package's root is found.
  entryPoints: {
    // For loaders that cannot require an ES module, such as Jest's.
    "commonjs/index": inSource("index"),
    "commonjs/testing": inSource("testing/index"),
    // Their own first lines say why these are CommonJS.
    "support/commonjs": inSource("support/commonjs"),
    "worker-thread/heartbeat": inSource("worker-thread/heartbeat"),
    "worker-thread/launcher": inSource("worker-thread/launcher"),
  },
  format: "cjs",
  outExtension: { ".js": ".cjs" },
});
await build({ ...common, entryPoints: ["src/dashboard/main.tsx"], target: "es2023", minify: true });
for (const name of ["preact", "uplot"])
  cpSync(`node_modules/${name}/LICENSE`, `dist/dashboard/LICENSE-${name}`);
cpSync("src/dashboard/static", "dist/dashboard", { recursive: true });

// One set of declarations serves both, as an ES module can import CommonJS under every setting.
mkdirSync("dist/types");
writeFileSync("dist/types/package.json", JSON.stringify({ type: "commonjs" }));
