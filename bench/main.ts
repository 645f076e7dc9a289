// `npm run bench`: measures each engine in each scenario, and reports.
import { withScratchDatabase } from "../dev/scratch-database.ts";
import { runScript } from "../dev/script.ts";
import { describeEnvironment, formatEnvironment } from "./environment.ts";
import { parseOptions } from "./options.ts";
import { formatForConsole } from "./report/console.ts";
import { reportPath, writeReport } from "./report/files.ts";
import { QUICK_WARNING, type Report } from "./report/report.ts";
import { runScenario } from "./run-scenario.ts";
import { judge } from "./targets.ts";

const { url, scenarios, ...settings } = parseOptions(process.argv);
const { quick } = settings;

await runScript("bench", (signal) =>
  withScratchDatabase(url, async (database) => {
    const environment = await describeEnvironment(database);
    console.log(formatEnvironment(environment));
    if (quick) console.log(QUICK_WARNING);

    const report: Report = { quick, environment, results: [], verdicts: [] };
    const stem = reportPath(new Date());
    for (const scenario of scenarios) {
      const result = await runScenario(scenario, { ...settings, database, signal });
      if (result.entrants.length === 0) {
        console.log(["  None of the chosen engines runs here.", ...result.notes].join(" "));
        continue;
      }
      report.results.push(result);
      report.verdicts = judge(report.results);
      // Written as it grows, so that a failure late in a long run loses little.
      await writeReport(stem, report);
    }
    if (report.results.length === 0) throw new Error("nothing was measured");
    console.log(`\n${formatForConsole(report)}\n\nWritten to ${stem}.json, .md and .svg`);
  }),
);
