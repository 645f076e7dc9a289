import { Command, Option } from "commander";

import { loadConfigFile } from "../config/config-file.ts";
import { allowedCpus } from "../config/cpus.ts";
import {
  defaultInWords,
  longFlagOf,
  misspeltVariables,
  OPTION_KEYS,
  OPTIONS,
} from "../config/options.ts";
import type { OptionKey } from "../config/options.ts";
import type { Given } from "../config/settings.ts";
import { resolveSetup } from "../graphile/setup.ts";
import type { Setup } from "../graphile/setup.ts";
import { VERSION } from "../support/package.ts";
import { checkCrontab, work } from "./commands.ts";
import type { Modes } from "./commands.ts";

/** The command line. Parsing throws a CommanderError after help, the version or a usage error. */
export function makeProgram(): Command {
  const program = new Command("howdah")
    .description("Runs the jobs of a PostgreSQL queue on every core, beside graphile-worker.")
    .version(VERSION)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error/, "howdah")) })
    .addHelpText("after", "\nEach option is also a variable: --job-timeout is HOWDAH_JOB_TIMEOUT.");
  const setup = addSettings(program);

  const mode = (flags: string, help: string): Option =>
    new Option(flags, help).conflicts(
      ["once", "schemaOnly", "cleanup"].filter(
        (name) => name !== new Option(flags).attributeName(),
      ),
    );
  program
    .addOption(mode("--once", "run until no job is runnable, then exit"))
    .addOption(mode("--schema-only", "install or update the schema, then exit"))
    .addOption(
      mode(
        "--cleanup <tasks>",
        "run any of GC_TASK_IDENTIFIERS,GC_JOB_QUEUES,DELETE_PERMAFAILED_JOBS, then exit",
      ),
    )
    .action(async (modes: Modes) => work(await setup(), modes));

  program
    .command("cron")
    .description("check the crontab, and print each entry's next ticks")
    .option("--count <count>", "ticks for each entry", "5")
    .action(async ({ count }: { count: string }) => checkCrontab(await setup(), count));
  return program;
}

/** Adds the flags of the option table. Returns a function that resolves them after parsing. */
function addSettings(program: Command): () => Promise<Setup> {
  const given = new Map<OptionKey, Given>();
  for (const key of OPTION_KEYS) {
    const { flag, help } = OPTIONS[key];
    if (flag === undefined) continue;
    const fallback = defaultInWords(key);
    const option = new Option(flag, fallback ? `${help} (default: ${fallback})` : help);
    program.addOption(option).on(`option:${option.name()}`, (value?: string) => {
      given.set(key, { value: value ?? true, origin: longFlagOf(key) ?? key });
    });
  }
  program.option("-C, --config <path>", "the config file (default: ./graphile.config.*)");

  return async () => {
    const { config = process.env.HOWDAH_CONFIG || undefined } = program.opts<{ config?: string }>();
    const setup = resolveSetup(
      {},
      {
        explicit: (key) => given.get(key),
        preset: await loadConfigFile(config),
        defaultThreads: (jobs) => Math.min(jobs, allowedCpus()),
      },
    );
    for (const warning of misspeltVariables(process.env)) setup.logger.warn(warning);
    return setup;
  };
}
