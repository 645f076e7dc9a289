import { Redis } from "ioredis";
import { expect, onTestFinished, test } from "vitest";

import { testDatabase } from "../support/database.ts";
import { freePort, ownRedis } from "../support/network.ts";
import { describeWithProgram } from "../support/programs.ts";
import { diagnose, PASSWORD } from "./support.ts";

describeWithProgram("redis-server", "Redis", () => {
  async function subject() {
    const [db, server] = [testDatabase(), await ownRedis()];
    const admin = new Redis(server.url).on("error", () => {});
    onTestFinished(() => admin.disconnect());
    const check = async (login = "", thresholds = {}) => {
      const report = await diagnose(
        db,
        { redis: server.url.replace("//", `//${login}`) },
        thresholds,
      );
      expect(JSON.stringify(report)).not.toContain(PASSWORD);
      return { ...report.check("redis"), codes: report.codes("redis") };
    };
    return { server, admin, check };
  }

  test("its eviction policy matters once it has a limit, and no key is written", async () => {
    const { admin, check } = await subject();
    await admin.config("SET", "maxmemory-policy", "volatile-lru");
    expect((await check()).status).toBe("ok");
    await admin.config("SET", "maxmemory", "100mb");
    const { codes, findings } = await check();
    expect(codes).toEqual(["warning redis-evicts"]);
    const [command, ...words] = findings[0].commands[0].text.split(" ");
    await admin.call(command, ...words);
    expect((await check()).status).toBe("ok");
    await admin.config("SET", "maxmemory", "1");
    expect((await check()).codes).toEqual(["problem redis-full"]);
    expect(await admin.info("persistence")).toContain("rdb_changes_since_last_save:0");
    expect(await admin.dbsize()).toBe(0);
  });

  test("a replica, a narrow login, a wrong password, silence and absence", async () => {
    const { server, admin, check } = await subject();
    await admin.replicaof("127.0.0.1", await freePort());
    expect((await check()).codes).toEqual(["problem redis-is-replica"]);
    await admin.replicaof("NO", "ONE");
    await admin.acl("SETUSER", "narrow", "on", `>${PASSWORD}`, "~cache:*", "+@all", "-info");
    expect((await check(`narrow:${PASSWORD}@`)).codes).toEqual([
      "problem redis-refuses-scripts",
      "warning redis-info-refused",
    ]);
    const { findings } = await check(`narrow:${PASSWORD}-not@`);
    expect(findings).toMatchObject([{ message: expect.stringContaining("WRONGPASS") }]);
    await admin.client("PAUSE", 60_000);
    expect((await check("", { statementMs: 300 })).codes).toEqual(["problem redis-unreachable"]);
    await server.kill();
    expect((await check()).findings[0].message).toContain("ECONNREFUSED");
  });
});
