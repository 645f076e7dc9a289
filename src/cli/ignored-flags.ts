// The node's flags are accepted after any command, and of a repeated flag only the last counts. Either way a slip
// can widen what a command deletes.

import type { Command, Option } from "commander";

import { HowdahError } from "../support/errors.ts";
import { didYouMean } from "../support/nearest-name.ts";
import { warn } from "./output.ts";

const CONNECTING = [
  "--connection",
  "--schema",
  "--config",
  "--max-pool-size",
  "--no-prepared-statements",
  "--no-migrate",
];
const MODES = ["--once", "--schema-only", "--cleanup"];
const READING = ["status", "jobs", "job", "errors", "nodes", "list", "show", "cron", "doctor"];

function reads(command: string, flag: string): boolean {
  if (command === "dev") return ![...MODES, "--connection", "--listen-connection"].includes(flag);
  if (command === "doctor") return !MODES.includes(flag);
  if (command === "cron") return ["--crontab", "--config"].includes(flag);
  return (
    CONNECTING.includes(flag) ||
    (command === "add" && ["--tracing", "--trace-links"].includes(flag))
  );
}

/** A command that changes things refuses a flag that it would ignore. One that only reads warns of it. */
export function watchForIgnoredFlags(program: Command): void {
  const given: { owner: Command; option: Option }[] = [];
  const listen = (owner: Command): void => {
    for (const option of owner.options)
      owner.on(`option:${option.name()}`, () => given.push({ owner, option }));
    owner.commands.forEach(listen);
  };
  listen(program);

  program.hook("preAction", (_program, command) => {
    if (command === program) return;
    const name = command.name();
    const own = command.options.flatMap(({ long }) => long ?? []);
    for (const [index, { owner, option }] of given.entries()) {
      const flag = option.long ?? "";
      const isRepeat =
        option.required &&
        !option.variadic &&
        given.slice(0, index).some((each) => each.option === option);
      const fault =
        owner === program && !reads(name, flag)
          ? `"${name}" has no use for ${flag}.${didYouMean(flag, own)}`
          : owner !== program && isRepeat && `"${name}" takes ${flag} only once.`;
      if (!fault) continue;
      if (READING.includes(name)) warn(fault);
      else throw new HowdahError(`${fault} Nothing was changed.`);
    }
  });
}
