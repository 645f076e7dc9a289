import { hasAdminToken } from "../../config/settings.ts";
import type { Settings } from "../../config/settings.ts";
import {
  ADMIN_CONNECTIONS,
  LEAST_OWN_CONNECTIONS,
  OWN_CONNECTIONS,
  SPARE_CONNECTIONS,
} from "../../db/connection-budget.ts";
import { readConnectionLimits } from "../../db/doctor/server.ts";
import type { ConnectionLimit, Server } from "../../db/doctor/server.ts";
import { identifier, sql } from "../commands.ts";
import { problem, skipped, warning } from "../report.ts";
import type { Command, Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import { amount, named } from "../words.ts";
import { howdahIndexes } from "./indexes.ts";

/** With these in all, handlers included, a node makes do. */
const LEAST_PER_NODE = 5;

/** One limit, and the nodes that must share what other clients leave of it. */
interface Share extends ConnectionLimit {
  readonly nodes: number;
  readonly room: number;
}

export async function checkBudget(subject: Subject): Promise<Verdict> {
  const limits = await readConnectionLimits(subject.db);
  const eachNode = mostPerNode(subject.settings);
  if ((await subject.pooling()) !== "none") {
    return skipped(
      `The pooler's own limits apply. It must admit ${eachNode} clients for each node.`,
    );
  }
  const running = (await subject.liveNodes())?.length;
  const shares = sharesOf(limits, running, eachNode);
  // Only one node builds indexes at a time.
  const forBuild = (await willBuildIndex(subject)) ? 1 : 0;
  const room = Math.min(...shares.map((share) => share.room));
  const nodes =
    running === undefined ? "Nodes cannot be seen" : `${amount(running, "node")} running`;
  return {
    summary: `${nodes}. Each may open ${eachNode} connections, and other clients leave ${room}.`,
    findings: shares.flatMap((share) =>
      judge(share, share.nodes * eachNode + forBuild, subject.server),
    ),
  };
}

function mostPerNode(settings: Settings): number {
  const forListen = settings.listenConnection === undefined ? 0 : 1;
  const forHttp = settings.http ? 1 + (hasAdminToken(settings) ? ADMIN_CONNECTIONS : 0) : 0;
  return OWN_CONNECTIONS + SPARE_CONNECTIONS + forListen + forHttp + settings.maxPoolSize;
}

async function willBuildIndex(subject: Subject): Promise<boolean> {
  if (subject.settings.noMigrate || (await subject.table()) === undefined) return false;
  const valid = (await subject.indexes()).flatMap(({ name, isValid }) => (isValid ? name : []));
  return howdahIndexes().some((name) => !valid.includes(name));
}

/** Nodes do not record their connections, so those are told from others by application_name. */
function sharesOf(
  limits: ConnectionLimit[],
  running: number | undefined,
  eachNode: number,
): Share[] {
  const recognised = Math.max(...limits.map(({ usedByHowdah }) => usedByHowdah));
  const areNamed = recognised >= LEAST_OWN_CONNECTIONS * (running ?? 0);
  return limits.map((each) => {
    // Nodes that go by other names get the benefit of the doubt.
    const theirs =
      running === 0
        ? 0
        : areNamed
          ? each.usedByHowdah
          : Math.min(each.used, (running ?? 0) * eachNode);
    // Nodes that log in as another role do not count against this one's limit.
    const nodes = Math.min(
      running ?? 0,
      each.scope === "role" ? Math.ceil(theirs / LEAST_OWN_CONNECTIONS) : Infinity,
    );
    return {
      ...each,
      nodes: Math.max(nodes, 1),
      room: Math.max(each.limit - each.used + theirs, 0),
    };
  });
}

function judge(limit: Share, wanted: number, server: Server): Finding[] {
  const { room } = limit;
  if (room >= wanted) return [];

  const least = limit.nodes * LEAST_PER_NODE;
  const nodes = amount(limit.nodes, "node");
  const { holder, cure, commands } = raising(limit, wanted - room, server);
  const fact = `${holder} allows ${amount(limit.limit, "connection")}, and other clients leave ${room}.`;
  return [
    room < least
      ? problem(
          "connections-too-few",
          `${fact} That is less than the ${least} that ${nodes} must have.`,
          `Close other clients, run fewer nodes, or ${cure}`,
          ...commands,
        )
      : warning(
          "connections-tight",
          `${fact} That is less than the ${wanted} that ${nodes} may want, so handlers will wait for theirs.`,
          `Lower --max-pool-size, or ${cure}`,
          ...commands,
        ),
  ];
}

function raising(
  { scope, limit }: ConnectionLimit,
  more: number,
  { login, database }: Server,
): { holder: string; cure: string; commands: Command[] } {
  if (scope === "server") {
    const cure = `raise max_connections by ${more} and restart the server, or use a pooler.`;
    return { holder: "The server", cure, commands: [] };
  }
  const name = scope === "role" ? login : database;
  return {
    holder: `The ${scope} ${named(name)}`,
    cure: "raise the limit as an administrator.",
    commands: [sql(`alter ${scope} ${identifier(name)} connection limit ${limit + more}`)],
  };
}
