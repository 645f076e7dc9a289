import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";

import fc from "fast-check";
import { defineTask } from "howdah";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { z as zod3 } from "zod/v3";

import { date } from "../../src/config/values.ts";
import { parseExactly, stringifyExactly } from "../../src/support/exact-json.ts";
import { stackOf } from "../../src/support/stack.ts";
import { tempFolder } from "../support/files.ts";
import { flagsFor, howdah, startNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { operated } from "./support.ts";

test("a command that changes things refuses a flag that it would ignore, and one that reads warns", async () => {
  const { queue, command, failures } = await operated({ deadLetter: true });
  await queue.add({ task: "work", payload: { error: "No", isFinal: true } });
  await failures(1);
  const [slip, twice, mode, reading] = await Promise.all([
    command("dead", "delete", "--all", "--tasks", "other"),
    command("dead", "delete", "--task", "other", "--task", "work"),
    command("retry", "1", "--once"),
    command("jobs", "--tasks", "other"),
  ]);
  expect(slip).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Did you mean "--task"?'),
  });
  expect([twice.code, mode.code]).toEqual([1, 1]);
  expect(reading).toMatchObject({ code: 0, stderr: expect.stringContaining("no use for --tasks") });
  expect(await queue.count("@schema.howdah_dead_letters")).toBe(1);
});

test.each([
  ...[
    "2027-03-04",
    "2027-03-04T09:00Z",
    "2027-03-04 09:00:01.5+02:00",
    "2028-02-29",
    "2027/3/4",
    "12/25/2027",
    "3/3/2027",
  ],
  ...[
    "4 March 2027",
    "March 4, 2027 09:00",
    "Thu, 04 Mar 2027 09:00:00 GMT",
    "Thu Mar 04 2027 09:00:00 GMT+0100",
    "Thu Mar  4 09:00:00 UTC 2027",
  ],
])("the clear date %s is read", (text) => expect(date(text)).toEqual(new Date(text)));

test.each([
  ...[
    "04.03.2027",
    "3/4/2027",
    "2027-02-30",
    "2027-02-29T09:00Z",
    "31 April 2027",
    "2027-13-01",
    "2027-03-04T25:00",
  ],
  ...["10", "2027", "March 4", "in 5", "1798761600", "27-03-04", "12/25/27", ""],
])("the unclear or impossible date %j is refused", (text) =>
  expect(() => date(text)).toThrow("such as 2027-03-04"),
);

test("long numbers are stored and shown as they were sent, by command, file and HTTP", async () => {
  const { queue, command, send } = await operated();
  const payload =
    '{"id":9223372036854775807,"rate":0.12345678901234567890123,"huge":1e999,"text":"1234567890123456789"}';
  const line = `{"task":"idle","payload":${payload}}`;
  await Promise.all([
    command("add", "idle", payload),
    command("add", "--file", join(tempFolder({ jobs: line }), "jobs")),
    send("/api/jobs", line),
  ]);
  expect(await queue.query("select payload::text from @schema._private_jobs")).toEqual([
    { payload },
    { payload },
    { payload },
  ]);
  expect(await (await send("/api/jobs/1")).text()).toContain(payload);
  for (const { stdout } of await Promise.all([command("job", "1"), command("job", "1", "--json")]))
    expect(stdout).toContain('"id": 9223372036854775807,');
});

test("any JSON comes out of the exact parser as it went in", () => {
  const text = fc
    .tuple(fc.jsonValue(), fc.bigInt())
    .map(([value, long]) => `[${JSON.stringify(value)},${long}]`);
  fc.assert(
    fc.property(text, (json) => stringifyExactly(parseExactly(json)) === json),
    { seed: 20 },
  );
});

test("a task that no live node has is added, or paused, with the nearest name", async () => {
  const { queue, command, api } = await operated();
  const warning = 'No live Howdah node has the task "wrok". Did you mean "work"?';
  const file = join(tempFolder({ jobs: '{"task":"wrok"}' }), "jobs");
  for (const result of await Promise.all([
    command("add", "wrok"),
    command("add", "--file", file),
    command("pause", "wrok"),
  ]))
    expect(result).toMatchObject({ code: 0, stderr: `howdah: warning: ${warning}\n` });
  expect(await api("jobs", { task: "wrok" })).toEqual({ id: "3", warning });
  expect(await queue.count("@schema.jobs")).toBe(3);
});

test("a huge body gets its 413, and a name's escape character does not reach the metrics", async () => {
  const { send, api } = await operated();
  expect((await send("/api/jobs", { task: "a", payload: "x".repeat(20 << 20) })).status).toBe(413);
  await api("jobs", { task: "a\x1b[2J" });
  expect(await (await send("/metrics")).text()).toContain('{task="a\\\\u001b[2J"} 1');
});

test.each([
  [
    "mjs",
    'import "../lib/db.mjs"; export default () => {};',
    "\nfunction open() {\n  throw new Error('No URL');\n}\nopen();",
    /db\.mjs:3: No URL\n +at open .*db\.mjs:3/,
  ],
  ["cjs", 'require("../lib/db.cjs");', "\nnull.x;", /db\.cjs:2: Cannot read[^]*at .*work\.cjs:1/],
  [
    "ts",
    'import "../lib/db.ts"; export default () => {};',
    "const a: number = 1;\nthrow new Error('No', { cause: a });",
    /db\.ts:2: No\n[^]*Caused by: 1/,
  ],
  [
    "mjs",
    'import "../lib/db.mjs"; export default () => {};',
    "\n\nconst = 1;",
    /db\.mjs:3: Unexpected/,
  ],
])(
  "a fault in what a task file imports is named by its own file and line (%#)",
  async (extension, task, library, message) => {
    const cwd = tempFolder({ [`tasks/work.${extension}`]: task, [`lib/db.${extension}`]: library });
    const { code, stderr } = await howdah([...flagsFor(await testQueue()), "--once"], { cwd })
      .exited;
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
  },
);

test("a node warns of a dotted file name, reads a Latin-1 comment, and says how it read six fields", async () => {
  const cwd = tempFolder({
    "tasks/send.email.mjs": "export default () => {};",
    "tasks/send.mjs": "export default () => {};",
    "tasks/send.test.mjs": "",
    crontab: Buffer.from("# Caf\xe9\n0 0 * * * * send\n0 4 * * * send ?id=daily\n", "latin1"),
  });
  const node = await startNode(await testQueue(), {
    taskDirectory: join(cwd, "tasks"),
    crontabFile: join(cwd, "crontab"),
  });
  expect(
    node
      .logged(/Passing over|six fields/)
      .map(({ message }) => message)
      .sort(),
  ).toEqual([
    expect.stringMatching(/send\.email\.mjs: .*first dot/),
    expect.stringContaining("second 0, minute 0, hour *, day *"),
  ]);
});

test("messages name the file, line or port, and no secret", async () => {
  const queue = await testQueue();
  const taken = createServer().listen(0, "127.0.0.1");
  await once(taken, "listening");
  onTestFinished(() => void taken.close());
  const { port } = taken.address();
  const cwd = tempFolder({
    "config.json": '{\n  "worker": {\n    "connectionString": "s3cret" oops',
  });
  const url = "postgres://app:s3cret@127.0.0.1:1/db";
  for (const [args, message] of [
    [
      ["add", "--file", "absent.jsonl", ...flagsFor(queue)],
      /^howdah: Cannot read the file absent\.jsonl: .*\n$/,
    ],
    [["-C", "config.json"], /config\.json:3: it is not JSON/],
    [["dev", "--db-port", String(port)], new RegExp(`port ${port}: .*--db-port`)],
    [[`--conection=${url}`], /unknown option '--conection'/],
    [[url], /goes after -c/],
    [["--jobs", url], /whole number/],
    [["job", "1", url], /too many arguments/],
  ]) {
    const { code, stderr } = await howdah(args, { cwd }).exited;
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
    expect(stderr).not.toContain("s3cret");
  }
});

test.each([z, zod3])(
  "a payload that fails an enum names the field and its choices, and not the value (%#)",
  async (zod) => {
    const task = defineTask("it", {
      input: zod.object({ plan: zod.enum(["free", "paid"]) }),
      run() {},
    });
    await expect(task({ plan: "s3cret" }, {})).rejects.toThrow(/^(?!.*s3cret).*plan: .*free.*paid/);
  },
);

test("a chain of causes may be circular, and an object in it is not printed", () => {
  const error = new AggregateError([new RangeError("Inner"), { token: "s3cret" }], "Outer");
  error.cause = error;
  expect(stackOf(error).match(/Caused by.*/g)).toEqual([
    "Caused by: RangeError: Inner",
    "Caused by: (an object that is no error)",
  ]);
});
