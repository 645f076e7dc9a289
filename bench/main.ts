// `npm run bench`: measures each engine in each scenario, and reports.
import { withScratchDatabase } from "../dev/scratch-database.ts";
import { runScript } from "../dev/script.ts";
import { describeEnvironment, formatEnvironment } from "./environment.ts";
import { parseOptions } from "./options.ts";
import { formatResult } from "./report/console.ts";
import { reportFile, writeReport } from "./report/json.ts";
import { runScenario, type ScenarioResult } from "./run-scenario.ts";

const { url, scenarios, engines, runs, quick } = parseOptions(process.argv);

await runScript("bench", (signal) =>
  withScratchDatabase(url, async (database) => {
    const environment = await describeEnvironment(database);
    console.log(formatEnvironment(environment));
    for (const { name, description } of engines) console.log(`  ${name}: ${description}`);
    if (quick)
      console.log("A quick run only shows that the bench works: do not quote its figures.");

    const results: ScenarioResult[] = [];
    const file = reportFile(new Date());
    for (const scenario of scenarios) {
      results.push(await runScenario(scenario, { database, engines, runs, quick, signal }));
      // Written as it grows, so that a failure late in a long run loses little.
      await writeReport(file, { quick, environment, results });
    }
    console.log(`\n${results.map(formatResult).join("\n\n")}\n\nWritten to ${file}`);
  }),
);
