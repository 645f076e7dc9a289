import { Command, Option } from "commander";

import { longFlagOf, OPTION_KEYS, OPTIONS } from "../config/options.ts";
import type { OptionKey } from "../config/options.ts";
import type { Given, Source } from "../config/settings.ts";
import { VERSION } from "../support/package.ts";

export interface Modes {
  readonly once?: true;
  readonly schemaOnly?: true;
}

export interface Invocation {
  readonly modes: Modes;
  readonly flags: Source;
}

export function defaultInWords(key: OptionKey): string | undefined {
  const { shownDefault, fallback } = OPTIONS[key];
  return shownDefault ?? (fallback === false ? undefined : String(fallback));
}

/** Throws a CommanderError after printing help, the version or a usage error. */
export function parseArguments(argv: readonly string[]): Invocation {
  const given = new Map<OptionKey, Given>();
  const program = new Command("howdah")
    .description("Runs the jobs of a PostgreSQL queue on every core, beside graphile-worker.")
    .version(VERSION)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error/, "howdah")) });

  for (const key of OPTION_KEYS) {
    const { flag, help } = OPTIONS[key];
    if (flag === undefined) continue;
    const fallback = defaultInWords(key);
    const option = new Option(flag, fallback ? `${help} (default: ${fallback})` : help);
    program.addOption(option).on(`option:${option.name()}`, (value?: string) => {
      given.set(key, { value: value ?? true, origin: longFlagOf(key) ?? key });
    });
  }

  program
    .addOption(
      new Option("--once", "run until no job is runnable, then exit").conflicts("schemaOnly"),
    )
    .option("--schema-only", "install or update the schema, then exit")
    .addHelpText("after", "\nEach option is also a variable: --job-timeout is HOWDAH_JOB_TIMEOUT.")
    .parse(argv, { from: "user" });
  return { modes: program.opts<Modes>(), flags: (key) => given.get(key) };
}
