import { mkdir, writeFile } from "node:fs/promises";
import path from "node:path";

import type { Environment } from "../environment.ts";
import type { ScenarioResult } from "../run-scenario.ts";

export interface Report {
  quick: boolean;
  environment: Environment;
  results: ScenarioResult[];
}

export function reportFile(startedAt: Date): string {
  const name = `${startedAt.toISOString().replaceAll(":", "-")}.json`;
  return path.relative(".", path.join(import.meta.dirname, "..", "results", name));
}

export async function writeReport(file: string, report: Report): Promise<void> {
  await mkdir(path.dirname(file), { recursive: true });
  await writeFile(file, `${JSON.stringify(report, null, 2)}\n`);
}
