import { fileURLToPath } from "node:url";

import type { Command } from "commander";

import { makeProgram } from "../../src/cli/program.ts";
import { OPTION_KEYS, variablesOf } from "../../src/config/options.ts";
import { currentFunctions } from "../../src/db/function-files.ts";
import { CLUSTER_ROUTES } from "../../src/http/api/cluster-routes.ts";
import { JOB_ROUTES } from "../../src/http/api/job-routes.ts";
import { describeModules } from "./declarations.ts";

const inProject = (path: string): string =>
  fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const PUBLIC_API_FILE = inProject("public-api.txt");

const ENTRIES = {
  howdah: "dist/types/index.d.ts",
  "howdah/testing": "dist/types/testing/index.d.ts",
};
const SQL_FUNCTION = /create or replace function @schema\.([^]*?returns \S+)/g;

/** All that a program may rely on, but for the metrics, which docs/monitoring.md lists. */
export function publicApi(): string {
  const { exports, declarations } = describeModules(Object.values(ENTRIES).map(inProject));
  const sections = {
    ...Object.fromEntries(
      Object.keys(ENTRIES).map((name, index) => [`Exports of ${name}`, exports[index] ?? []]),
    ),
    Commands: commandsOf(makeProgram()),
    "Options and their variables": OPTION_KEYS.map((key) => [key, ...variablesOf(key)].join(" ")),
    Routes: [...JOB_ROUTES, ...CLUSTER_ROUTES].map(({ method, path }) => `${method} /api${path}`),
    "SQL functions beside graphile-worker's": [
      ...currentFunctions().sql.matchAll(SQL_FUNCTION),
    ].map(([, signature = ""]) => signature.replace(/\s+/g, " ")),
    "The exports' declarations, and the types that they use": declarations,
  };
  return [
    "Made by `npm run docs`. Whatever is released here must keep working.\n",
    ...Object.entries(sections).map(([title, lines]) => `# ${title}\n\n${lines.join("\n")}\n`),
  ].join("\n");
}

function commandsOf(command: Command, parents: string[] = []): string[] {
  const path = [...parents, command.name()];
  const words = command.registeredArguments.map((argument) => `<${argument.name()}>`);
  return [
    [...path, ...words].join(" "),
    ...command.options.map(({ flags }) => `  ${flags}`),
    ...command.commands.flatMap((child) => commandsOf(child, path)),
  ];
}
