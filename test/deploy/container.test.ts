import { chmodSync, existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

import { expect, onTestFinished, test } from "vitest";

import { testDatabase } from "../support/database.ts";
import { projectFile, tempFolder, writeFiles } from "../support/files.ts";
import { proxied } from "../support/network.ts";
import { startProcess } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { until } from "../support/wait.ts";
import { layOutImage } from "./image.ts";
import { containerOf, environmentOf, httpUrlOf, render, statusOf, workersIn } from "./manifests.ts";

const OWN_TASK = `
  import { existsSync } from "node:fs";
  import { setTimeout as sleep } from "node:timers/promises";
  import { Logger } from "howdah";

  export default async ({ waitFor }, { logger }) => {
    logger.info(\`Waiting as pid \${process.pid}, user \${process.getuid()}, \${typeof Logger}\`);
    while (!existsSync(waitFor)) await sleep(5);
  };`;

describeWithProgram("kubectl", "the container", (kubectl) => {
  describeWithProgram("unshare", "as a non-root PID 1", (unshare) => {
    test("answers its probes, runs jobs and drains on SIGTERM", async () => {
      const objects = await render(kubectl);
      const [deployment] = workersIn(objects);
      const { command, startupProbe, livenessProbe, readinessProbe } = containerOf(deployment);
      const { runAsUser, runAsGroup } = deployment.spec.template.spec.securityContext;

      const image = await layOutImage();
      expect(image.entrypoint).toEqual(command);
      expect(image.user).toBe(`${runAsUser}:${runAsGroup}`);
      const { files } = JSON.parse(readFileSync(projectFile("package.json"), "utf8"));
      const installed = (path) => existsSync(join(image.root, "node_modules/howdah", path));
      expect(files.filter((path) => path !== "alias" && !installed(path))).toEqual([]);
      const cwd = join(image.root, image.workdir);
      writeFiles(cwd, { "tasks/own.mjs": OWN_TASK });

      const direct = testDatabase({ schema: "graphile_worker" });
      const { proxy, db } = await proxied(direct);
      const tmp = tempFolder();
      chmodSync(tmp, 0o777);
      const pod = await startAsPidOne(unshare, {
        command: command.map((word) => (word.startsWith("/") ? join(image.root, word) : word)),
        user: runAsUser,
        group: runAsGroup,
        cwd,
        env: {
          ...image.env,
          ...environmentOf(objects, deployment),
          DATABASE_URL: db.connectionString,
          HOWDAH_HTTP: "127.0.0.1:0",
          PATH: dirname(process.execPath),
          TMPDIR: tmp,
        },
      });
      const url = await httpUrlOf(pod);
      const probe = ({ httpGet }) => statusOf(url, httpGet.path);
      const readiness = (status) => until(async () => (await probe(readinessProbe)) === status);
      const add = (task, payload) => db.query("select @schema.add_job($1, $2)", [task, payload]);

      expect(await probe(startupProbe)).toBe(200);
      await readiness(200);
      await add("hello", { name: "image" });
      await pod.printed(/Hello, image/);

      proxy.redirect(undefined);
      await readiness(503);
      expect(await probe(livenessProbe)).toBe(200);
      proxy.redirect(direct.connectionString);
      await readiness(200);

      await add("own", { waitFor: join(tmp, "finish") });
      await pod.printed(new RegExp(`Waiting as pid 1, user ${runAsUser}, function`));
      pod.terminate();
      await readiness(503);
      expect(await probe(livenessProbe)).toBe(200);
      writeFiles(tmp, { finish: "" });

      const { code, stdout, stderr } = await pod.exited;
      expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
      expect(stdout).not.toMatch(/means nothing/);
      expect(await db.jobs()).toEqual([]);
    });
  });
});

async function startAsPidOne(unshare, { command, user, group, cwd, env }) {
  // Root can become the user, who then cannot write to the image. Others can only seem to.
  const identity =
    process.getuid() === 0
      ? [`--setuid=${user}`, `--setgid=${group}`]
      : [`--map-user=${user}`, `--map-group=${group}`];
  const parent = startProcess(unshare, ["--pid", "--fork", ...identity, ...command], { cwd, env });

  // unshare passes on no signal.
  const child = () => {
    const list = `/proc/${parent.pid}/task/${parent.pid}/children`;
    return existsSync(list) && parseInt(readFileSync(list, "utf8"));
  };
  const pid = await until(() => {
    if (parent.output.stderr) throw new Error(parent.output.stderr);
    return child();
  });
  onTestFinished(() => void (child() && process.kill(pid, "SIGKILL")));
  return { ...parent, terminate: () => process.kill(pid, "SIGTERM") };
}
