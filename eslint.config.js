import js from "@eslint/js";
import { createTypeScriptImportResolver } from "eslint-import-resolver-typescript";
import { importX } from "eslint-plugin-import-x";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

const AS_TEXT = "Payloads, errors and names come from outside: show them as text.";

// A folder may import from its own layer and from those below it.
const layers = [
  ["cli", "doctor", "api", "graphile", "http", "testing"],
  ["coordinator", "worker-thread", "cron", "client", "workflows"],
  ["tasks", "tracing", "limits", "db", "config", "embedded"],
  ["support"],
];
const inSource = (folder) => `./src/${folder}`;
const upwardImports = layers.slice(1).map((layer, above) => ({
  target: layer.map(inSource),
  from: [...layers.slice(0, above + 1).flat(), "index.ts"].map(inSource),
  message: "Imports point one way: see docs/architecture.md.",
}));

export default defineConfig(
  { ignores: ["dist", "bench/results"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["test/**/*.{ts,cts,mts}", "*.ts"],
    extends: [typescript.configs.recommended],
  },
  {
    files: ["{src,dev,bench,examples}/**/*.{ts,tsx}"],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/no-confusing-void-expression": [
        "error",
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      "@typescript-eslint/no-unnecessary-condition": [
        "error",
        { allowConstantLoopConditions: true },
      ],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
    },
  },
  {
    files: ["src/**/*.{ts,tsx}"],
    plugins: { "import-x": importX },
    settings: {
      "import-x/extensions": [".ts", ".tsx"],
      "import-x/parsers": { "@typescript-eslint/parser": [".ts", ".tsx"] },
      "import-x/resolver-next": [createTypeScriptImportResolver()],
    },
    rules: {
      "import-x/no-cycle": ["error", { ignoreExternal: true }],
      "import-x/no-restricted-paths": ["error", { zones: upwardImports }],
    },
  },
  {
    files: ["src/**/*.ts"],
    ignores: ["src/dashboard/**"],
    rules: {
      "no-restricted-globals": [
        "error",
        ...["setTimeout", "clearTimeout", "setInterval", "clearInterval", "setImmediate"].map(
          (name) => ({
            name,
            message: "Import it from node:timers: an application's tests may have faked this one.",
          }),
        ),
      ],
    },
  },
  {
    files: ["src/dashboard/**/*.{ts,tsx}"],
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-syntax": [
        "error",
        { selector: "JSXAttribute[name.name='dangerouslySetInnerHTML']", message: AS_TEXT },
      ],
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
          property,
          message: AS_TEXT,
        })),
      ],
    },
  },
);
