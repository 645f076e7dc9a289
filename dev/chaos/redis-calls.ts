import type { RedisPair } from "../redis-pair.ts";

/** How many scripts the servers have run, which shows whether the nodes really used them. */
export async function countRedisCalls({ servers }: RedisPair): Promise<number> {
  const stats = await Promise.all(servers.map((server) => server.call("info", "commandstats")));
  const counts = [...stats.join("\n").matchAll(/^cmdstat_eval(?:sha)?:calls=(\d+)/gm)];
  return counts.reduce((sum, [, calls]) => sum + Number(calls), 0);
}
