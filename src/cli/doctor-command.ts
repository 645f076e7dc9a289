import type { Setup } from "../api/setup.ts";
import { examine } from "../doctor/examine.ts";
import type { CheckResult, Finding, Report } from "../doctor/report.ts";
import { counted, print } from "./output.ts";
import type { OutputFlags } from "./output.ts";

const STATUS_WIDTH = 9;
const NAME_WIDTH = 12;
const INDENT = " ".repeat(STATUS_WIDTH);

/** `howdah doctor`. Warnings leave the exit code at 0. */
export async function doctor(setup: Setup, flags: OutputFlags): Promise<void> {
  const report = await examine(setup);
  print(flags, report, describe);
  if (!report.ok) process.exitCode = 1;
}

function describe({ checks, problems, warnings }: Report): string {
  const total = `${counted(problems, "problem")} and ${counted(warnings, "warning")}.`;
  return `${checks.flatMap(linesOf).join("\n").trimEnd()}\n\n${total}`;
}

function linesOf({ name, status, summary, findings }: CheckResult): string[] {
  const head = status.padEnd(STATUS_WIDTH) + name.padEnd(NAME_WIDTH) + summary;
  return [head, ...findings.flatMap(findingLines)];
}

// Never wrapped, so that a command can be pasted as it stands.
function findingLines({ severity, message, cure, commands }: Finding): string[] {
  const lines = [
    `${severity === "problem" ? "Problem" : "Warning"}: ${message}`,
    `Cure: ${cure}`,
    ...commands.map(({ text }) => `  ${text}`),
  ];
  return [...lines.map((line) => INDENT + line), ""];
}
