import pg from "pg";
import { defineTask } from "howdah";
import { expect, onTestFinished, test } from "vitest";

import { uniqueName } from "../support/database.ts";
import { ownServer, proxied } from "../support/network.ts";
import { spawnNode, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";

const SHORT_LEASE = { leaseTimeout: "2s" };
const expectEachOnce = (queue, count) => {
  expect(queue.journal("start")).toHaveLength(count);
  expect(new Set(queue.journal("end").map((entry) => entry.id)).size).toBe(count);
};

/** Gives the next request that calls `name` this fate. Resolves when that has happened. */
function spoilNext(proxy, name, fate) {
  const spoilt = gate();
  proxy.intercept((request) => {
    if (!request.includes(name)) return "pass";
    proxy.intercept(() => "pass");
    spoilt.open();
    return fate;
  });
  return spoilt.opened;
}
const [LEASE, SETTLE] = [":lease\0", ":settle"];

test("when PostgreSQL crashes under load, no node exits or is reaped, and no job repeats", async () => {
  const server = await ownServer();
  const queue = await testQueue({ url: server.url });
  const nodes = await Promise.all(
    times(2, () => spawnNode(queue, ["-j", "8", "--lease-timeout", "3s"])),
  );
  await queue.add({ name: "long", queue: "long", waitFor: "go" });
  await queue.add(times(1500, (n) => ({ sleepMs: 10, queue: n % 3 ? undefined : `q${n % 30}` })));
  await queue.seen("end", undefined, 200);
  await server.crash();
  const backAt = Date.now() + 4_000;
  await until(() => Date.now() > backAt);
  await server.start();

  await until(async () => (await queue.jobs()).length === 1);
  queue.open("go");
  await queue.drained();
  expectEachOnce(queue, 1501);
  expect(await queue.locks()).toBe(0);
  for (const node of nodes) {
    expect(node.output.stdout).not.toMatch(/dead/);
    expect(node.output.stdout.match(/"level":50/g).length).toBeLessThan(12);
    node.signal("SIGTERM");
    expect((await node.exited).code).toBe(0);
  }
});

test("a read-only server is waited out, with few log lines", async () => {
  const standby = await ownServer();
  const queue = await testQueue();
  const admin = new pg.Client(standby.url);
  await admin.connect();
  const { pathname } = new URL(queue.connectionString);
  await admin.query(`create database ${pathname.slice(1)}`);
  const url = Object.assign(new URL(standby.url), { pathname }).href;
  await (await testQueue({ url, schema: queue.schema })).add({ name: "replica" });
  await admin.query("alter system set default_transaction_read_only = on");
  await admin.query("select pg_reload_conf()");

  const { proxy, db } = await proxied(queue);
  const node = await startNode(db, { ...SHORT_LEASE, pollInterval: 100 });
  let attempts = 0;
  proxy.intercept((request) => ((attempts += request.includes(":heartbeat\0")), "pass"));
  proxy.redirect(standby.url);
  await until(() => attempts > 8);
  proxy.redirect(queue.connectionString);
  await admin.query("alter system reset all");
  await admin.query("select pg_reload_conf()");
  await admin.end();

  await queue.add({ name: "primary" });
  await queue.drained();
  expect(queue.names("start")).toEqual(["primary"]);
  // How many chores fall due meanwhile is chance, so lines are counted for each activity.
  const errors = node.logs.filter((log) => log.level === "error").map((log) => log.message);
  const refused = errors.filter((line) => /read-only/.test(line)).map((line) => line.split(":")[0]);
  expect(refused).toEqual([...new Set(refused)]);
  expect(errors.filter((line) => /heartbeat/.test(line)).length).toBeOneOf([1, 2]);
});

test("a LISTEN connection that goes silent is replaced, and work is looked for at once", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  const node = await startNode(db, SHORT_LEASE);
  await queue.add({});
  await queue.drained();
  proxy
    .connections()
    .find((connection) => connection.hasSent("listen "))
    .swallow();
  await queue.add({});
  await queue.drained();
  expect(node.logged(/Cannot (listen|send a heartbeat).*did not answer/)).toHaveLength(1);
});

test("when every connection goes silent, the node replaces them all", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  await startNode(db, SHORT_LEASE);
  await queue.add({ waitFor: "go" }, {});
  await queue.seen("start");
  for (const connection of proxy.connections()) connection.swallow();
  queue.open("go");
  await queue.drained();
  expectEachOnce(queue, 2);
});

test("a node whose connections went silent still recovers a dead node's jobs", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  const victim = await spawnNode(queue, ["--lease-timeout", "2s"]);
  await queue.add({ waitFor: "go" });
  await queue.seen("start");
  const sweeping = { minResetLockedInterval: 50, maxResetLockedInterval: 50 };
  await startNode(db, { ...SHORT_LEASE, ...sweeping });
  await until(() => proxy.connections().some((connection) => connection.hasSent("4 hours")));
  proxy.intercept((request) => {
    // Between two statements, while the connection is idle.
    if (!request.includes("pg_backend_pid")) return "pass";
    for (const connection of proxy.connections()) connection.swallow();
    proxy.intercept(() => "pass");
    return "lose-silently";
  });
  victim.signal("SIGKILL");
  await victim.exited;
  queue.open("go");
  await queue.drained(20_000);
});

test("jobs whose lease committed without a reply are found, and spend no attempt", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  await startNode(db, { concurrency: 8 });
  await queue.add({ name: "running", waitFor: "go", queue: "held" });
  await queue.seen("start");
  const lost = spoilNext(proxy, LEASE, "lose-reply");
  await queue.add({}, { queue: "q" }, { maxAttempts: 1 }, { maxAttempts: 1, key: "k" });
  await lost;
  await queue.seen("end", undefined, 4);
  await until(async () => (await queue.locks()) === 2);
  queue.open("go");
  await queue.drained();
  expectEachOnce(queue, 5);
  expect(queue.journal("start").map((entry) => entry.attempts)).toEqual([1, 1, 1, 1, 1]);
});

test("a lease that arrives after the node has given up on it takes nothing", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  // Otherwise the node would end the backend before the lease reached it.
  proxy.hideBackends();
  await startNode(db);
  await queue.add({});
  await queue.drained();
  const held = spoilNext(proxy, LEASE, "hold");
  await queue.add({ name: "running", waitFor: "go" }, { name: "waiting", maxAttempts: 1 });
  await held;
  await queue.seen("start", "running");
  await proxy.deliverHeld();
  expect(await queue.locks()).toBe(1);
  queue.open("go");
  await queue.drained();
});

test.each(["lose-reply", "hold"])(
  "results are written again after a %s, and no job repeats",
  async (fate) => {
    const queue = await testQueue();
    const { proxy, db } = await proxied(queue);
    proxy.hideBackends();
    await startNode(db);
    await queue.add({});
    await queue.drained();
    const spoilt = spoilNext(proxy, SETTLE, fate);
    await queue.add({ queue: "q" }, { name: "second", queue: "q", waitFor: "go", maxAttempts: 1 });
    await spoilt;
    await queue.seen("start", "second");
    // The first write, arriving now, must not free the queue under the second job.
    await proxy.deliverHeld();
    await until(async () => (await queue.jobs()).length === 1);
    expect(await queue.locks()).toBe(2);
    queue.open("go");
    await queue.drained();
    expectEachOnce(queue, 3);
  },
);

test("a queue is freed when the replies to a write and to the next lease are both lost", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  await startNode(db, { concurrency: 2 });
  await queue.add({ queue: "q", waitFor: "go" }, { queue: "q", maxAttempts: 1 });
  await queue.seen("start");

  // The write stays in doubt until the node has looked for what the lost lease took.
  const seen = { [SETTLE]: 0, [LEASE]: 0, ":return strays\0": 0 };
  proxy.intercept((request) => {
    const name = Object.keys(seen).find((each) => request.includes(each));
    if (name === undefined) return "pass";
    if (name === SETTLE && seen[SETTLE]++ === 0) return "lose-silently";
    if (name === LEASE && seen[SETTLE] > 0 && seen[LEASE]++ === 0) return "lose-reply";
    if (name !== SETTLE && name !== LEASE) seen[name]++;
    return "pass";
  });
  queue.open("go");
  await until(() => seen[":return strays\0"] > 0);
  await queue.seen("end", undefined, 2);
  proxy.redirect(queue.connectionString);
  await queue.drained();
  expect(await queue.locks()).toBe(0);
});

test("a node that was cut off with a result, and given up for dead, works again", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  const node = await startNode(db, SHORT_LEASE);
  await queue.add({ waitFor: "go" });
  await queue.seen("start");
  const peer = await startNode(queue, SHORT_LEASE);
  proxy.intercept((request) => (request.includes(SETTLE) ? "hold" : "pass"));
  proxy.redirect(undefined);
  queue.open("go");
  await queue.drained();
  await peer.stop();

  proxy.redirect(queue.connectionString);
  await until(() => node.logged(/given up for dead/).length > 0);
  proxy.intercept(() => "pass");
  await queue.add({ name: "afterwards" });
  await queue.seen("end", "afterwards");
});

const onDelete = (queue, body) =>
  queue.query(`
    create sequence @schema.calls;
    create function @schema.on_delete() returns trigger language plpgsql
      as $$ begin ${body}; return old; end $$;
    create trigger on_delete before delete on @schema._private_jobs
      for each row execute function @schema.on_delete()`);

test("a write that deadlocks is tried again", async () => {
  const queue = await testQueue();
  await onDelete(queue, `if nextval('@schema.calls') < 4 then raise deadlock_detected; end if`);
  await queue.add(times(10, () => ({})));
  await startNode(queue, { concurrency: 4 });
  await queue.drained();
  expectEachOnce(queue, 10);
});

test("when a trigger refuses every delete, the node gives up with the cause", async () => {
  const queue = await testQueue();
  await onDelete(queue, "raise 'deletes are forbidden'");
  await queue.add({}, {});
  const node = await startNode(queue, { leaseTimeout: "1s", shutdownTimeout: "1s" });
  await expect(node.promise).rejects.toThrow(/refusing to write results: deletes are forbidden/);

  await queue.add({});
  const process = await spawnNode(queue, ["--lease-timeout", "1s", "--shutdown-timeout", "1s"]);
  expect(await process.exited).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/deletes are forbidden/),
  });
});

test("when a trigger refuses one delete, the other results are written", async () => {
  const queue = await testQueue();
  await onDelete(queue, "if old.id = 7 then raise 'not this one'; end if");
  await queue.add(times(100, () => ({})));
  await startNode(queue, { concurrency: 4 });
  await until(async () => (await queue.jobs()).length === 1);
  await queue.query("drop trigger on_delete on @schema._private_jobs");
  await queue.drained();
  expectEachOnce(queue, 100);
});

test("a node whose schema is dropped does not idle", async () => {
  const queue = await testQueue();
  const node = await startNode(queue, { leaseTimeout: "1s", pollInterval: 100 });
  await until(() => queue.query("drop schema @schema cascade").catch(() => false));
  await expect(node.promise).rejects.toThrow(/keeps refusing.*does not exist/);
});

test("an uncommitted add on a running job's key holds up no other result, nor heartbeats", async () => {
  const queue = await testQueue();
  await startNode(queue, { ...SHORT_LEASE, concurrency: 4 });
  await queue.add({ name: "keyed", key: "k", queue: "q", waitFor: "go" });
  await queue.seen("start");
  const application = await queue.pool.connect();
  await application.query(`begin; select ${queue.quoted}.add_job('other', job_key => 'k')`);
  queue.open("go");
  await queue.seen("end");

  await queue.add(times(50, () => ({})));
  await until(async () => (await queue.jobs()).length === 1);
  const [{ now }] = await queue.query("select now()::text");
  await until(() => queue.count(`@schema.howdah_nodes where heartbeat_at > '${now}'`));
  await application.query("rollback");
  application.release();
  await queue.drained();
  expectEachOnce(queue, 51);
  expect(await queue.locks()).toBe(0);
});

test("connects that are refused as too many are tried again", async () => {
  const queue = await testQueue({ install: async () => {} });
  const role = uniqueName("role");
  await queue.query(`create role ${role} login password 'secret' connection limit 0;
                     create schema @schema authorization ${role}`);
  onTestFinished(() => queue.query(`drop owned by ${role} cascade; drop role ${role}`));
  const url = Object.assign(new URL(queue.connectionString), {
    username: role,
    password: "secret",
  });
  const { proxy, db } = await proxied({ ...queue, connectionString: url.href });
  let connects = 0;
  proxy.intercept((request) => ((connects += request.includes("user\0")), "pass"));

  let ran = 0;
  const work = (_, { query }) => query("select pg_sleep(0.01)").then(() => void ran++);
  const starting = startNode(db, { concurrency: 10, taskList: { work } });
  await until(() => connects > 2);
  await queue.query(`alter role ${role} connection limit 7`);
  await starting;
  await queue.add(times(60, () => ({ task: "work" })));
  await queue.drained();
  expect(ran).toBe(60);
});

async function latinQueue() {
  const outer = await testQueue();
  const name = uniqueName("latin");
  await outer.query(
    `create database ${name} encoding 'LATIN1' lc_collate 'C' lc_ctype 'C' template template0`,
  );
  onTestFinished(() => outer.query(`drop database ${name}`));
  const url = Object.assign(new URL(outer.connectionString), { pathname: name });
  url.searchParams.set("options", "-c client_encoding=UTF8");
  return testQueue({ url: url.href });
}

test("an escape that the database's encoding lacks stops neither an add nor a task with keys", async () => {
  const queue = await latinQueue();
  let runs = 0;
  const options = {
    fairBy: "name",
    concurrency: { limit: 1, key: "name" },
    run: () => void runs++,
  };
  const add = () => queue.query("select @schema.add_job('work', $1)", ['{"name": "\\u4e2d"}']);
  await add();
  await startNode(queue, { taskList: { work: defineTask("work", options) } });
  await until(() =>
    queue.count("pg_index where indisvalid and indexrelid::regclass::text ~ 'by_key'"),
  );
  await Promise.all([add(), add()]);
  await queue.drained();
  expect(runs).toBe(3);
});

test("an error that the database's encoding cannot hold is still recorded", async () => {
  const queue = await latinQueue();
  await queue.add({ task: "work" });
  await startNode(queue, { taskList: { work: () => Promise.reject(new Error("no 象")) } });
  await until(async () => (await queue.jobs())[0].last_error === "no \\u8c61");
});
