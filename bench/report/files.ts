import { mkdir, writeFile } from "node:fs/promises";
import path from "node:path";

import { formatChart } from "./chart.ts";
import { formatMarkdown } from "./markdown.ts";
import type { Report } from "./report.ts";

/** The path of a run's files, less the extension. */
export function reportPath(startedAt: Date): string {
  const name = startedAt.toISOString().replaceAll(":", "-");
  return path.relative(".", path.join(import.meta.dirname, "..", "results", name));
}

export async function writeReport(stem: string, report: Report): Promise<void> {
  await mkdir(path.dirname(stem), { recursive: true });
  await writeFile(`${stem}.json`, `${JSON.stringify(report, null, 2)}\n`);
  await writeFile(`${stem}.md`, formatMarkdown(report));
  await writeFile(`${stem}.svg`, formatChart(report));
}
