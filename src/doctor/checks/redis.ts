import type { Redis } from "ioredis";

import type { Settings } from "../../config/settings.ts";
import { settlesWithin } from "../../support/clock.ts";
import { problem, skipped, warning } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Thresholds } from "../thresholds.ts";
import { megabytes, named, reasonOf } from "../words.ts";

const EFFECT = "Rate-limited jobs wait meanwhile.";

export async function checkRedis(settings: Settings, thresholds: Thresholds): Promise<Verdict> {
  if (settings.redis === undefined) return skipped("Rate limits are kept in PostgreSQL.");
  const { Redis } = await import("ioredis");
  const redis = new Redis(settings.redis, {
    lazyConnect: true,
    // It would send INFO, which a login may be denied.
    enableReadyCheck: false,
    retryStrategy: () => null,
    commandTimeout: thresholds.statementMs,
    disconnectTimeout: 0,
  });
  // The cause comes as an event. The promise only says that the connection has closed.
  let cause: unknown;
  redis.on("error", (error) => (cause ??= error));
  try {
    const connected = redis.connect();
    if (!(await settlesWithin(connected, thresholds.connectMs))) throw new Error("no answer came");
    await connected;
    return await examineRedis(redis, settings);
  } catch (error) {
    const finding = problem(
      "redis-unreachable",
      `Cannot reach Redis: ${reasonOf(cause ?? error, settings)}. ${EFFECT}`,
      "Check the host, the port and the password in --redis, and that the server runs.",
    );
    return { summary: "It does not answer.", findings: [finding] };
  } finally {
    redis.disconnect();
  }
}

/** The text of Redis's refusal. Any other failure is thrown. */
function refusalOf(error: unknown, settings: Settings): string {
  if (error instanceof Error && error.name === "ReplyError") return reasonOf(error, settings);
  throw error;
}

async function examineRedis(redis: Redis, settings: Settings): Promise<Verdict> {
  const findings: Finding[] = [];
  // It touches no key, yet is refused as a node's script would be, by an ACL or another shard.
  await redis.eval("return 1", 1, `{howdah:${settings.schema}}:marker`).catch((error: unknown) => {
    findings.push(
      problem(
        "redis-refuses-scripts",
        `Redis refuses a script on Howdah's keys: ${refusalOf(error, settings)}. ${EFFECT}`,
        "Use a server that is not a cluster, and a login that may run scripts on {howdah:* keys.",
      ),
    );
  });
  const text = await redis.info().catch((error: unknown) => {
    findings.push(
      warning(
        "redis-info-refused",
        `Redis does not tell its role and eviction policy: ${refusalOf(error, settings)}.`,
        "Allow INFO, or check yourself that it is a primary with maxmemory-policy noeviction.",
      ),
    );
    return "";
  });
  const info = new Map([...text.matchAll(/^(\w+):(.*)$/gm)].map(([, key, value]) => [key, value]));
  const field = (name: string): string => info.get(name) ?? "";
  return {
    summary: text
      ? `It answers, and its eviction policy is ${named(field("maxmemory_policy"))}.`
      : "It answers.",
    findings: [...findings, ...role(field("role")), ...memory(field)],
  };
}

function role(name: string): Finding[] {
  if (name !== "slave") return [];
  const message = `This Redis is a replica, and budgets must be written to the primary. ${EFFECT}`;
  return [problem("redis-is-replica", message, "Point --redis at the primary.")];
}

function memory(field: (name: string) => string): Finding[] {
  const [limit, policy] = [Number(field("maxmemory")), field("maxmemory_policy")];
  // Without a limit nothing is evicted, whatever the policy.
  if (!(limit > 0)) return [];
  if (policy !== "noeviction") {
    return [
      warning(
        "redis-evicts",
        `At ${megabytes(limit)} Redis evicts keys by ${named(policy)}. If it evicts a budget, ` +
          "more jobs start than the rate limit allows.",
        "Turn eviction off, in its config file too. If it is a cache, give Howdah another Redis.",
        { language: "redis", text: "CONFIG SET maxmemory-policy noeviction" },
      ),
    ];
  }
  if (Number(field("used_memory")) < limit) return [];
  const message = `Redis has used all of its ${megabytes(limit)}, and refuses writes. ${EFFECT}`;
  return [problem("redis-full", message, "Free some of its memory, or raise maxmemory.")];
}
