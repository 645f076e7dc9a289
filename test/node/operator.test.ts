import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";

import { describe, expect, onTestFinished, test } from "vitest";

import { readLines } from "../../src/cli/job-lines.ts";
import { testDatabase } from "../support/database.ts";
import { tempFolder, writeFiles } from "../support/files.ts";
import { flagsFor, howdah, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

function cliFor(db) {
  const run = (line, input?) => {
    const command = howdah([...(Array.isArray(line) ? line : line.split(" ")), ...flagsFor(db)]);
    command.stdin.end(input);
    return command.exited;
  };
  const text = async (line, input?) => {
    const { code, stdout, stderr } = await run(line, input);
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    return stdout;
  };
  return { run, text, json: async (line) => JSON.parse(await text(`${line} --json`)) };
}

test("an operator finds what is stuck, sees why, and mends it", async () => {
  const queue = await testQueue();
  const { text, json, run } = cliFor(queue);
  let isBroken = true;
  const mail = () => {
    if (isBroken) throw new Error("SMTP is down \x1b[2J");
  };
  await startNode(queue, { taskList: { mail }, deadLetter: true });
  expect(await text('add mail {"to":"a"} --max-attempts 1 --priority high --queue q')).toBe(
    "Added job 1.\n",
  );
  await queue.add(
    times(2, () => ({ task: "mail", maxAttempts: 1 })),
    { task: "orphan" },
    { task: "held" },
  );
  await queue.query(
    "update @schema._private_jobs set locked_at = now(), locked_by = 'pool-1' where id = 5",
  );
  await until(async () => (await queue.jobs()).length === 2);

  const status = await text("status");
  expect(status).toMatch(/mail +(│ 0 +){5}│ 3/);
  expect(status).toMatch(/pool-1 +│ graphile-worker/);
  expect(status).toContain('No live Howdah node has the task "orphan"');
  expect(await text("dead list --error smtp --limit 2")).toMatch(
    /SMTP is down �\[2J[^]*--cursor \w+/,
  );
  expect(await text("dead show 1")).toMatch(/priority +-5[^]*"to": "a"[^]*SMTP is down/);

  isBroken = false;
  expect(await text("pause mail")).toBe('The task "mail" is now paused.\n');
  expect(await run("dead requeue")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/Say which/),
  });
  expect(await text("dead requeue --task mail --dry-run")).toBe("Would requeue 3 dead letters.\n");
  expect(await json("dead delete 3")).toEqual({ count: 1, dryRun: false });
  expect(await run("retry 1 99")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no job 99/),
  });
  expect(await json("retry 1 2")).toMatchObject([{ result: "requeued" }, { result: "requeued" }]);
  expect((await json("jobs --state queued --task mail")).jobs).toMatchObject([
    { id: "1" },
    { id: "2" },
  ]);
  await text("resume mail");
  expect(await text("unlock pool-1")).toBe("Freed 1 job and 0 queues.\n");
  await text("cancel 4 5");
  await queue.drained();
  expect(await json("job 4")).toMatchObject({ state: "cancelled" });
  expect(await json("nodes")).toMatchObject([{ kind: "howdah", tasks: ["mail"] }]);
});

test("migrate --status says by its exit code whether anything is pending", async () => {
  const db = testDatabase();
  const { run, text } = cliFor(db);
  expect(await run("status")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/not up to date/),
  });
  expect(await run("migrate --status")).toMatchObject({
    code: 2,
    stdout: expect.stringMatching(/0001_/),
  });
  await text("migrate");
  expect(await text("migrate --status")).toBe("The schema is up to date.\n");
});

describe("a file of jobs", () => {
  test("goes in whole, or not at all", async () => {
    const queue = await testQueue();
    const { run, text } = cliFor(queue);
    const lines = times(4500, (n) => JSON.stringify({ payload: { n } }));
    const spoilt = [...lines, "", '{"payload": {"secret": 1}, "priorty": 1}'].join("\n");
    const refused = await run("add t --file -", spoilt);
    expect(refused.stderr).toMatch(
      /standard input:4502: .*Did you mean "priority"\?.* No job was added/,
    );
    expect((await run("add t --file -", '{"secret" 1}')).stderr).not.toContain("secret");
    expect(await text("add t --file - --dry-run", lines.join("\n"))).toBe(
      "Would add 4,500 jobs.\n",
    );
    expect(await queue.jobs()).toEqual([]);

    const keyed = { task: "u", jobKey: "k", jobKeyMode: "unsafe_dedupe", queueName: null };
    const file = join(
      tempFolder({ "jobs.jsonl": [...lines, JSON.stringify(keyed)].join("\r\n") }),
      "jobs.jsonl",
    );
    expect(await text(["add", "t", "--file", file])).toBe("Added 4,501 jobs.\n");
    expect((await queue.jobs()).map((job) => job.payload.n)).toEqual([
      ...times(4500, (n) => n),
      undefined,
    ]);
  });

  const text = '{"a":"é🐘"}\n\n  \n{"b":2}\n';
  const utf16 = (value) => Buffer.from(value, "utf16le");
  test.each(
    Object.entries({
      plain: Buffer.from(text),
      "with a BOM": Buffer.from(`\uFEFF${text}`),
      "with CRLF and no last newline": Buffer.from(text.trimEnd().replaceAll("\n", " \r\n")),
      "with CR": Buffer.from(text.replaceAll("\n", "\r")),
      "as UTF-16": utf16(`\uFEFF${text.replaceAll("\n", "\r\n")}`),
      "as big-endian UTF-16 without a BOM": utf16(text).swap16(),
    }),
  )("saved %s reads the same, even a byte at a time", async (_, bytes) => {
    for (const chunks of [[bytes], [...bytes].map((byte) => Buffer.of(byte))]) {
      const lines = [];
      for await (const line of readLines(chunks, "file")) lines.push(line);
      expect(lines).toEqual([
        [1, '{"a":"é🐘"}'],
        [4, '{"b":2}'],
      ]);
    }
  });

  test("may hold a replacement character of its own", async () => {
    const lines = readLines([Buffer.from('{"a":"\uFFFD"}')], "file");
    expect((await lines.next()).value).toEqual([1, '{"a":"\uFFFD"}']);
  });

  test("in a legacy code page is refused by line", async () => {
    const lines = readLines([Buffer.from('{}\n{"a":"é"}', "latin1")], "file");
    await lines.next();
    await expect(lines.next()).rejects.toThrow("file:2: this is not UTF-8");
  });
});

test("howdah dev runs a watching node on a database that keeps its data", async () => {
  const cwd = tempFolder();
  async function start() {
    const node = howdah(["dev", "--db-port", "0", "--http", "127.0.0.1:0"], { cwd });
    const [, token] = await node.printed(/with the token (\S+)/);
    const [, url] = await node.printed(/"url":"([^"]+)"/);
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    const call = async (path, body?) =>
      (await fetch(`${url}/api/${path}`, { method: body ? "POST" : "GET", headers, body })).json();
    return { node, call };
  }

  const first = await start();
  const [, data] = await first.node.printed(/keeps its data in ([^"]+)/);
  onTestFinished(() => rmSync(join(data, ".."), { recursive: true, force: true }));
  await first.call("jobs", '{"task":"hello"}');
  first.node.signal("SIGINT");
  expect((await first.node.exited).code).toBe(0);
  expect(readFileSync(join(cwd, ".howdah/.gitignore"), "utf8")).toBe("*\n");

  const { node, call } = await start();
  writeFiles(cwd, { "tasks/hello.mjs": "export default () => 'hi'" });
  await until(async () => (await call("jobs/1")).result === "hi");
  node.signal("SIGINT");
  expect((await node.exited).code).toBe(0);
});
