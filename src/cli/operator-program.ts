import { Option } from "commander";
import type { Command } from "commander";

import { migrateWith } from "../api/runner.ts";
import type { Setup } from "../api/setup.ts";
import { FILTER_STATES } from "../client/job-filter.ts";
import type { AddFlags } from "./add-command.ts";
import type * as Commands from "./operator-commands.ts";
import type { Flags } from "./operator-commands.ts";
import type { Session } from "./session.ts";

const RUN_AT = ["--run-at <time>", "a time such as 2027-03-04T09:00Z"] as const;
const PRIORITY = ["--priority <level>", "a number, or a name such as high"] as const;
const DRY_RUN = ["--dry-run", "only say what would change"] as const;

// A node never needs these, so they are loaded when one is run.
const load = (): Promise<typeof Commands> => import("./operator-commands.ts");

/** Declares the commands that look at and manage a queue. */
export function addOperatorCommands(program: Command, setup: () => Promise<Setup>): void {
  const run = async (
    work: (commands: typeof Commands, session: Session) => Promise<void>,
    mayMigrate = false,
  ): Promise<void> => {
    const commands = await load();
    await commands.inSession(await setup(), mayMigrate, (session) => work(commands, session));
  };
  const command = (usage: string, help: string, parent = program): Command =>
    parent.command(usage).description(help).option("--json", "print JSON");
  const filtered = (base: Command): Command =>
    base.option("--task <name>", "of this task").option("--queue <name>", "in this named queue");
  const searched = (base: Command): Command =>
    filtered(base)
      .addOption(new Option("--state <state>", "in this state").choices(FILTER_STATES))
      .option("--key <key>", "with this job key")
      .option("--error <text>", "whose last error has this text")
      .option("--error-group <id>", 'in this group of "howdah errors"')
      .option("--payload <field=value>", "whose payload has this, such as user.id=7");
  const paged = (base: Command): Command =>
    base
      .option("--limit <count>", "jobs on a page", "50")
      .option("--cursor <cursor>", "the next page");

  command("status", "show depth and age by task, nodes, pauses and dead letters").action(
    (flags: Flags) => run((commands, session) => commands.status(session, flags)),
  );
  command("add [task] [payload]", "add one job with a JSON payload, or a file of jobs")
    .option("--file <path>", "JSON Lines of { task, payload, … }, or - for standard input")
    .option("--queue <name>", "the named queue")
    .option(...RUN_AT)
    .option(...PRIORITY)
    .option("--max-attempts <count>", "25 by default")
    .option("--key <key>", "the job key")
    .option("--key-mode <mode>", "replace, preserve_run_at or unsafe_dedupe")
    .option("--flag <flags...>", "flags, for forbiddenFlags")
    .option("--dry-run", "only check the file")
    .action((task: string | undefined, payload: string | undefined, flags: AddFlags) =>
      run((commands, session) => commands.add(session, task, payload, flags), !flags.dryRun),
    );
  paged(searched(command("jobs", "list or search jobs"))).action((flags: Flags) =>
    run((commands, session) => commands.jobs(session, flags)),
  );
  command("errors", "group retrying, failed and dead jobs by their errors")
    .option("--task <name>", "of this task")
    .action((flags: Flags) => run((commands, session) => commands.errors(session, flags)));

  const showJob = (id: string, flags: Flags): Promise<void> =>
    run((commands, session) => commands.job(session, id, flags));
  command("job <id>", "show a job: why it waits, its payload, errors and result").action(showJob);
  command(
    "signal <id> <name> [payload]",
    "send a signal to a workflow, with a JSON payload",
  ).action((id: string, name: string, payload: string | undefined, flags: Flags) =>
    run((commands, session) => commands.signal(session, { id, name, payload }, flags)),
  );

  for (const [change, help] of [
    ["retry", "run retrying, failed or dead jobs now"],
    ["reschedule", "give waiting jobs another time, priority or task"],
    ["cancel", "cancel waiting, running or failed jobs"],
  ] as const) {
    const base = command(`${change} [ids...]`, `${help}, by id or by filter`);
    if (change === "reschedule")
      base
        .option(...RUN_AT)
        .option(...PRIORITY)
        .option("--to-task <name>", "the task that is to run them");
    searched(base)
      .option("--all", "all of them")
      .option(...DRY_RUN)
      .action((ids: string[], flags: Flags) =>
        run((commands, session) => commands.changeJobs(session, change, ids, flags)),
      );
  }
  for (const change of ["pause", "resume"] as const) {
    filtered(command(`${change} [task]`, `${change} a task or a named queue on every node`)).action(
      (task: string | undefined, flags: Flags) =>
        run((commands, session) => commands.setPaused(session, change, task, flags)),
    );
  }

  const dead = program.command("dead").description("list, show, requeue or delete dead letters");
  const deadCommand = (usage: string, help: string): Command =>
    filtered(command(usage, help, dead)).option("--error <text>", "whose last error has this text");
  paged(deadCommand("list", "list dead letters")).action((flags: Flags) =>
    run((commands, session) => commands.jobs(session, { ...flags, state: "dead" })),
  );
  command("show <id>", "show one", dead).action(showJob);
  for (const change of ["requeue", "delete"] as const) {
    deadCommand(`${change} [ids...]`, `${change} those that are named or that match`)
      .option("--all", "all of them")
      .option(...DRY_RUN)
      .action((ids: string[], flags: Flags) =>
        run((commands, session) => commands.changeDeadLetters(session, change, ids, flags)),
      );
  }

  command("nodes", "list Howdah nodes, and others that hold locks").action((flags: Flags) =>
    run((commands, session) => commands.nodes(session, flags)),
  );
  command("unlock <node>", "free the locks of a node that you know to be dead")
    .option(...DRY_RUN)
    .action((id: string, flags: Flags) =>
      run((commands, session) => commands.unlock(session, id, flags)),
    );
  command("migrate", "install or update the schema")
    .option("--status", "only list what is pending; exit with 2 if anything is")
    .action(async (flags: Flags & { status?: true }) => {
      const resolved = await setup();
      if (!flags.status) await migrateWith(resolved, { isPatient: true });
      await (await load()).migrationStatus(resolved, flags);
    });
}
