import { readTimeouts } from "../../db/doctor/server.ts";
import type { Server, Timeout } from "../../db/doctor/server.ts";
import { setForLogin } from "../commands.ts";
import { warning } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";

const EFFECTS: Record<string, string> = {
  statement_timeout: "A handler's statement that runs longer fails.",
  lock_timeout: "A handler's statement that waits longer for a lock fails.",
  transaction_timeout: "A handler whose transaction lasts longer loses its connection.",
  idle_in_transaction_session_timeout:
    "A handler that waits longer for something else inside a transaction loses its connection.",
  idle_session_timeout: "A handler that leaves a connection unused for longer loses it.",
};

const SOURCES: Record<string, string> = {
  user: "for the role",
  database: "for the database",
  "database user": "for the role in this database",
  global: "for all roles",
  client: "by the connection's options",
  session: "by an earlier client of the pooler",
};

export async function checkTimeouts(subject: Subject): Promise<Verdict> {
  const timeouts = await readTimeouts(subject.link.session, Object.keys(EFFECTS));
  if (timeouts.length === 0) return { summary: "None is set." };
  const isShared = (await subject.pooling()) === "transaction";
  return {
    summary: isShared
      ? "Through this pooler, they apply to all of a node's connections."
      : "They apply to handlers. Leases, results and heartbeats are not at risk.",
    findings: timeouts.map((timeout) => findingFor(timeout, isShared, subject.server)),
  };
}

function findingFor({ name, shown, source }: Timeout, isShared: boolean, server: Server): Finding {
  const code = isShared ? "timeout-through-pooler" : "timeout-for-handlers";
  const fact = `${name} is ${shown}, set ${SOURCES[source] ?? "for the server"}. ${EFFECTS[name] ?? ""}`;
  const hurtsNode = isShared && name !== "idle_in_transaction_session_timeout";
  const message = hurtsNode
    ? `${fact} A node cannot lift it through the pooler, so it also cuts leases, results and index builds short.`
    : fact;
  if (source === "client") {
    return warning(code, message, "If that is too short, take it out of the URL or PGOPTIONS.");
  }
  const cure = isShared
    ? "Lift it for this login, and have the pooler reconnect."
    : "If that is too short for your tasks, lift it for this login.";
  return warning(code, message, cure, setForLogin(server, name, "0"));
}
