import { setForLogin } from "../commands.ts";
import { warning } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Pooling, Subject } from "../subject.ts";

const SUMMARIES: Record<Pooling, string> = {
  none: "None: the connection is direct.",
  session: "A pooler or proxy is in between, and gives each client a session of its own.",
  transaction: "A pooler in transaction mode is in between.",
  unknown: "A pooler or proxy is in between.",
};

export async function checkPooler(subject: Subject): Promise<Verdict> {
  const { server, settings } = subject;
  const pooling = await subject.pooling();
  const findings: Finding[] = [];
  if (pooling === "unknown") {
    findings.push(
      warning(
        "pooler-full",
        "The pooler did not serve a second client while the first was connected. A node needs several.",
        "Raise its pool size and its limit on clients.",
      ),
    );
  }
  if (pooling === "transaction" && !settings.noPreparedStatements) {
    findings.push(
      warning(
        "pooler-prepared-statements",
        "Unless the pooler keeps track of prepared statements, each node meets errors before it " +
          "goes on without them.",
        "Pass --no-prepared-statements.",
      ),
    );
  }
  if (pooling !== "none" && !server.isolation.startsWith("read ")) {
    findings.push(
      warning(
        "pooler-isolation",
        `The default isolation is ${server.isolation}. A node cannot change that through a pooler, ` +
          "and so refuses concurrency caps.",
        "Change it for this login, and have the pooler reconnect.",
        setForLogin(server, "default_transaction_isolation", "'read committed'"),
      ),
    );
  }
  return { summary: SUMMARIES[pooling], findings };
}
