import { Command, Option } from "commander";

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
import { integer } from "../config/values.ts";
import type { Parser } from "../config/values.ts";
import { crontabPathOf } from "../api/cron.ts";
import { resolveSetup } from "../api/setup.ts";
import type { Setup } from "../api/setup.ts";
import { loadConfigFile } from "../graphile/config-file.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { didYouMean } from "../support/nearest-name.ts";
import { VERSION } from "../support/package.ts";
import { printable } from "../support/printable.ts";
import { watchForIgnoredFlags } from "./ignored-flags.ts";
import { addOperatorCommands } from "./operator-program.ts";
import type { OutputFlags } from "./output.ts";
import { withoutSecrets } from "./secrets.ts";
import { work } from "./work-command.ts";
import type { Modes } from "./work-command.ts";

/** The command line. Parsing throws a CommanderError after help, the version or a usage error. */
export function makeProgram(): Command {
  const program = new Command("howdah")
    .description("Runs the jobs of a PostgreSQL queue on every core, beside graphile-worker.")
    .usage("[command] [options]")
    .version(VERSION)
    .exitOverride()
    .configureOutput({
      outputError: (text, write) =>
        write(printable(withoutSecrets(text)).replace(/^error/, "howdah")),
    })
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
      ).argParser((list, earlier: string | undefined) => (earlier ? `${earlier},${list}` : list)),
    )
    .argument("[command]")
    .action(async (unknown: string | undefined, modes: Modes) => {
      const names = program.commands.map((command) => command.name());
      // Anything but a plain word may be a piece of a password.
      if (unknown && /^[a-z-]{1,20}$/.test(unknown))
        throw new HowdahError(`unknown command "${unknown}".${didYouMean(unknown, names)}`);
      if (unknown)
        throw new HowdahError(
          "an argument is neither a command nor a flag's value. A database goes after -c, in quotes.",
        );
      await work(await setup(), modes);
    });

  program
    .command("cron")
    .description("check the crontab, and print each entry's next ticks")
    .option("--count <count>", "ticks for each entry", "5")
    .action(async ({ count }: { count: string }) => {
      const { printCrontab } = await import("./cron-command.ts");
      await printCrontab(
        crontabPathOf(await setup()),
        flagValue("--count", count, integer(1, 1_000)),
      );
    });

  program
    .command("dev")
    .description("run an embedded PostgreSQL, a watching node and the dashboard")
    .option("--data <folder>", "where the database keeps its data", ".howdah")
    .option("--db-port <port>", "its port on loopback; 0 for any", "54329")
    .action(async ({ data, dbPort }: { data: string; dbPort: string }) => {
      if (program.opts().connection)
        throw new HowdahError("dev has its own database: drop --connection.");
      const { dev } = await import("./dev-command.ts");
      await dev(await setup(), {
        data,
        dbPort: flagValue("--db-port", dbPort, integer(0, 65_535)),
      });
    });

  program
    .command("doctor")
    .description("report what would hurt on this database and host, and change nothing")
    .option("--json", "print JSON")
    .action(async (flags: OutputFlags) => {
      const { doctor } = await import("./doctor-command.ts");
      // The log goes to standard output, where it would spoil the JSON.
      await doctor(await setup((warning) => console.error(printable(warning))), flags);
    });
  addOperatorCommands(program, setup);
  watchForIgnoredFlags(program);
  return program;
}

function flagValue<T>(flag: string, text: string, parse: Parser<T>): T {
  try {
    return parse(text);
  } catch (error) {
    throw new HowdahError(`${flag} ${messageOf(error)}.`);
  }
}

/** Adds the flags of the option table. Returns a function that resolves them after parsing. */
function addSettings(program: Command): (warn?: (text: string) => void) => Promise<Setup> {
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

  return async (warn) => {
    const { config = process.env.HOWDAH_CONFIG || undefined } = program.opts<{ config?: string }>();
    const setup = resolveSetup(
      {},
      {
        explicit: (key) => given.get(key),
        preset: await loadConfigFile(config),
        defaultThreads: (jobs) => Math.min(jobs, allowedCpus()),
        warn,
      },
    );
    warn ??= (text) => setup.logger.warn(text);
    for (const warning of misspeltVariables(process.env)) warn(warning);
    return setup;
  };
}
