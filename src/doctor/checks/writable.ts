import { setForLogin } from "../commands.ts";
import { problem } from "../report.ts";
import type { Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";

export function checkWritable({ server }: Subject): Verdict {
  if (server.isStandby) {
    const finding = problem(
      "server-is-standby",
      "This server is a standby, so no job can be leased or added on it.",
      "Point --connection at the primary.",
    );
    return { summary: "The server is read-only.", findings: [finding] };
  }
  if (!server.isReadOnly) return { summary: "The server is a primary, and takes writes." };
  const finding = problem(
    "read-only-by-default",
    "default_transaction_read_only is on, so no job can be leased or added. " +
      "Some providers turn it on when the disk is full.",
    "Find out why it is on. If the server may be written to, turn it off for this login.",
    setForLogin(server, "default_transaction_read_only", "off"),
  );
  return { summary: "Transactions are read-only.", findings: [finding] };
}
