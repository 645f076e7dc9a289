import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { type AddressInfo, connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createServer } from "node:tls";

import { runOnce } from "howdah";
import { expect, onTestFinished, test } from "vitest";

import { startRedisPair } from "../../dev/redis-pair.ts";
import { definedTasks } from "../support/application.ts";
import { ownRedis } from "../support/network.ts";
import { recordingLogger, spawnNode, startNode } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { spansOver } from "./support.ts";

const tasks = () => definedTasks({ limited: { rateLimit: { limit: 5, per: "500ms" } }, free: {} });
const limited = (count) => times(count, () => ({ task: "limited", name: "limited" }));

/** Ends TLS in front of Redis, as a host that serves many names does. */
async function behindTls(redis, openssl) {
  const folder = mkdtempSync(join(tmpdir(), "howdah-tls-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const request = "req -x509 -newkey ed25519 -nodes -subj /CN=localhost -keyout key -out cert";
  execFileSync(openssl, request.split(" "), { cwd: folder, stdio: "ignore" });
  const [key, cert] = ["key", "cert"].map((name) => readFileSync(join(folder, name)));
  const names = [];
  const server = createServer({ key, cert }, (client) => {
    names.push(client.servername);
    const inner = connect(redis.port, redis.host).on("error", () => client.destroy());
    client
      .on("error", () => inner.destroy())
      .pipe(inner)
      .pipe(client);
  });
  await once(server.listen(0, "localhost"), "listening");
  onTestFinished(() => void server.close());
  const url = `rediss://localhost:${(server.address() as AddressInfo).port}`;
  return { url, names, authority: join(folder, "cert") };
}

describeWithProgram("redis-server", "a node with Redis", () => {
  test("follows a failover, and keeps the limit though the replica missed its starts", async () => {
    const [pair, db] = [await startRedisPair(), await testQueue()];
    onTestFinished(() => pair.remove());
    await startNode(db, { taskDirectory: tasks(), redis: pair.url, concurrency: 5 });
    await pair.failOver(async () => {
      await db.add(limited(5));
      await db.seen("start", "limited", 5);
    });
    await db.add(limited(10));
    await db.drained();

    const starts = db.journal("start", "limited");
    expect(starts.map((entry) => entry.attempts)).toEqual(times(15, () => 1));
    expect(spansOver(5, starts)[0]).toBeGreaterThanOrEqual(500);
  });

  test("does not wait for a silent Redis to lease other tasks", async () => {
    const [redis, db] = [await ownRedis(), await testQueue()];
    const node = await startNode(db, { taskDirectory: tasks(), redis: redis.url });
    await db.add(limited(1));
    await db.drained();
    await redis.call("client", "pause", 60_000, "write");
    await db.add(limited(1));
    await until(() => node.logged(/limited tasks wait.*timed out/).length);

    // Each question takes 500 ms to fail, so these leases overlap several.
    const waits = [];
    for (const end = Date.now() + 1_200; Date.now() < end;) {
      const [name, addedAt] = [`free ${waits.length}`, Date.now()];
      await db.add({ task: "free", name });
      await db.seen("end", name);
      waits.push(Date.now() - addedAt);
    }
    expect(Math.max(...waits)).toBeLessThan(450);
    await redis.call("client", "unpause");
    await db.drained();
  });

  test("that runs once waits for a slow first answer, and other tasks do not", async () => {
    const [redis, db] = [await ownRedis(), await testQueue()];
    await db.add(limited(1), { task: "free", name: "free", priority: 1 });
    await redis.call("client", "pause", 60_000, "write");
    const options = { ...db.options, taskDirectory: tasks(), redis: redis.url, threads: 0 };
    const ran = runOnce({ ...options, logger: recordingLogger().logger });
    await db.seen("end", "free");
    await redis.call("client", "unpause");
    await ran;
    expect(db.names("end")).toEqual(["free", "limited"]);
  });

  describeWithProgram("openssl", "over TLS", (openssl) => {
    test("names the host, and accepts only a certificate that it trusts", async () => {
      const [tls, db] = [await behindTls(await ownRedis(), openssl), await testQueue()];
      await db.add(limited(1));
      const taskDirectory = tasks();
      const doubter = await startNode(db, { taskDirectory, redis: tls.url });
      await until(() => doubter.logged(/Redis is away: self.signed certificate/).length);
      expect(db.names("start")).toEqual([]);

      const env = { NODE_EXTRA_CA_CERTS: tls.authority };
      await spawnNode(db, ["--tasks", taskDirectory, "--redis", tls.url], { env });
      await db.drained();
      expect(tls.names).toContain("localhost");
    });
  });
});
