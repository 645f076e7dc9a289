import { readFileSync } from "node:fs";
import { join } from "node:path";

import { expect, test } from "vitest";
import { stringify } from "yaml";

import { projectFile, tempFolder } from "../support/files.ts";
import { freePort } from "../support/network.ts";
import { spawnNode, startProcess } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { httpUrlOf, readYaml } from "./manifests.ts";

const COMPONENTS = "deploy/k8s/components";
const ruleFile = readYaml(`${COMPONENTS}/monitoring/alerts.yaml`).spec;
const rules = ruleFile.groups.flatMap((group) => group.rules);
const dashboard = readYaml(`${COMPONENTS}/monitoring/dashboard.json`);
const [adapterRule] = readYaml(`${COMPONENTS}/hpa/adapter-values.yaml`).rules.external;
const manual = readFileSync(projectFile("docs/monitoring.md"), "utf8");

const metricsIn = (text) => [...new Set(text.match(/\bhowdah_\w+/g))].sort();

/** For each alert, a series that must raise it, in promtool's notation of one value a minute. */
const TROUBLE = {
  HowdahAbsent: { howdah_ready: "1 stale" },
  HowdahNoNodeReady: { howdah_ready: "1 stale", up: "0x30" },
  HowdahJobsWaiting: { howdah_oldest_due_job_age_seconds: "0+60x30" },
  HowdahJobsFailed: { howdah_jobs_failed_total: "0x25 1x5" },
  HowdahManyRetries: { howdah_jobs_retried_total: "0+30x30" },
  HowdahThreadsRestarting: { howdah_thread_restarts_total: "0+1x30" },
  HowdahNodeDied: { howdah_jobs_recovered_total: "0x25 8x5" },
  HowdahDatabaseErrors: { howdah_db_operation_errors_total: "0+5x30" },
  HowdahRateLimitStoreDown: { howdah_rate_limit_store_up: "0x30" },
  HowdahLongTransaction: { howdah_oldest_transaction_age_seconds: "0+60x30" },
};
const HEALTH = {
  up: "1x30",
  howdah_ready: "1x30",
  howdah_rate_limit_store_up: "1x30",
  howdah_oldest_due_job_age_seconds: "2x30",
  howdah_oldest_transaction_age_seconds: "2x30",
  howdah_jobs_started_total: "0+100x30",
  howdah_jobs_retried_total: "0+1x30",
  howdah_jobs_failed_total: "3x30",
  howdah_thread_restarts_total: "0x25 1x5",
  howdah_jobs_recovered_total: "0x30",
  howdah_db_operation_errors_total: "0x25 1x5",
};

describeWithProgram("promtool", "the alerts", (promtool) => {
  test("pass promtool, are silent in health, and each fires on its own trouble", async () => {
    const scenario = (series, isFiring, selector = "") => ({
      interval: "1m",
      input_series: Object.entries({ ...HEALTH, ...series }).map(([name, values]) => ({
        series: `${name}{namespace="jobs", job="howdah"}`,
        values,
      })),
      promql_expr_test: [
        {
          expr: `count(ALERTS{alertstate="firing", ${selector}})`,
          eval_time: "30m",
          exp_samples: isFiring ? [{ labels: "{}", value: 1 }] : [],
        },
      ],
    });
    const tests = [
      scenario({}, false),
      ...rules.map(({ alert }) => scenario(TROUBLE[alert], true, `alertname="${alert}"`)),
    ];
    const cwd = tempFolder({
      "rules.yaml": stringify(ruleFile),
      "tests.yaml": stringify({ rule_files: ["rules.yaml"], tests }),
    });

    for (const command of ["check rules --lint-fatal rules.yaml", "test rules tests.yaml"]) {
      const { code, stdout, stderr } = await startProcess(promtool, command.split(" "), { cwd })
        .exited;
      expect(code, stdout + stderr).toBe(0);
    }
    expect(rules.filter(({ alert }) => !manual.includes(alert))).toEqual([]);
  });

  describeWithProgram("prometheus", "with a server that scrapes a node", (prometheus) => {
    test("every metric passes promtool, and every query finds its data", async () => {
      const queue = await testQueue();
      const crontab = join(tempFolder({ crontab: "* * * * * * act ?max=1" }), "crontab");
      const node = await spawnNode(queue, [
        "--http",
        "127.0.0.1:0",
        "--crontab",
        crontab,
        "-j",
        "4",
      ]);
      const url = new URL(await httpUrlOf(node));
      const { query, api } = await startPrometheus(prometheus, url.host);

      await queue.add(
        {},
        { fault: "throw" },
        { fault: "throw", maxAttempts: 1 },
        { runAt: "2999-01-01" },
      );
      await queue.add({ waitFor: "the end", name: "running" });
      await queue.seen("start", "running");

      const panelQueries = dashboard.panels
        .flatMap((panel) => panel.targets)
        .map(({ expr }) => expr);
      const named = metricsIn(JSON.stringify([rules, dashboard, adapterRule]));
      const unknown = async () => {
        const scraped = await api("label/__name__/values");
        return named.filter((name) => !scraped.includes(name));
      };
      await expect.poll(unknown, { timeout: 20_000 }).toEqual([]);

      const emptyPanels = async () => {
        const empty = [];
        for (const expr of panelQueries) {
          const filledIn = expr
            .replaceAll("$namespace", "jobs")
            .replaceAll("$job", "howdah")
            .replaceAll("$__rate_interval", "1m")
            // Hides the tasks that never fail.
            .replace(/ > 0$/, "");
          if ((await query(filledIn)).length === 0) empty.push(expr);
        }
        return empty;
      };
      await expect.poll(emptyPanels, { timeout: 20_000 }).toEqual([]);

      // The node is scraped as two pods, whose depths the adapter must not add up.
      const adapterQuery = adapterRule.metricsQuery
        .replace("<<.Series>>", "howdah_queue_depth")
        .replace("<<.LabelMatchers>>", 'namespace="jobs", job="howdah"');
      await until(async () => (await query(adapterRule.seriesQuery)).length === 2);
      await until(async () => {
        const [depth, ...others] = await query(adapterQuery);
        return others.length === 0 && depth?.value[1] === "1";
      });

      const exposition = await (await fetch(new URL("/metrics", url))).text();
      const lint = startProcess(promtool, ["check", "metrics"]);
      lint.stdin.end(exposition);
      expect(await lint.exited).toMatchObject({ code: 0, stdout: "", stderr: "" });

      const exported = metricsIn(exposition.match(/^# TYPE .*/gm).join("\n"));
      expect(metricsIn(manual)).toEqual(exported);
    });
  });
});

async function startPrometheus(prometheus, target) {
  const pod = (name) => ({ targets: [target], labels: { namespace: "jobs", pod: name } });
  const cwd = tempFolder({
    "rules.yaml": stringify(ruleFile),
    "prometheus.yml": stringify({
      global: { scrape_interval: "250ms" },
      rule_files: ["rules.yaml"],
      scrape_configs: [{ job_name: "howdah", static_configs: [pod("a"), pod("b")] }],
    }),
  });
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"];
  const server = startProcess(prometheus, [...flags, `--web.listen-address=${address}`], { cwd });
  await server.printed(/Server is ready to receive web requests/);

  const api = async (path) => {
    const { data, error } = await (await fetch(`http://${address}/api/v1/${path}`)).json();
    if (error) throw new Error(`${decodeURIComponent(path)}: ${error}`);
    return data;
  };
  const query = async (expr) => (await api(`query?query=${encodeURIComponent(expr)}`)).result;
  return { api, query };
}
