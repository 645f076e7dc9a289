import type { Settings } from "../../config/settings.ts";
import { codeOf, HowdahError } from "../../support/errors.ts";
import { problem } from "../report.ts";
import type { Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import { named, reasonOf } from "../words.ts";

/** By the code of the error, which is a SQLSTATE or one of Node's. */
const CAUSES: readonly (readonly [codes: RegExp, code: string, cure: string])[] = [
  [
    /^28/,
    "login-refused",
    "Check the user and the password, and that pg_hba.conf admits this host with this sslmode.",
  ],
  [/^3D000$/, "database-missing", "Check the database's name, or create it."],
  [/^42501$/, "login-refused", "Have the database's owner grant CONNECT on it to this login."],
  [
    /^53300$/,
    "connections-exhausted",
    "Close some connections, or raise the limit that the message names.",
  ],
  [/^57P03$/, "database-unreachable", "Wait until the server has started, or has recovered."],
  [
    /^08P01$/,
    "pooler-refused",
    "If a pooler is in between, check its users and databases. It must be in session or " +
      "transaction mode, as Howdah uses transactions.",
  ],
  [
    /CERT|TLS|SSL|SIGNATURE/,
    "tls-failed",
    "Name the server's certificate authority in the URL's sslrootcert, and use the host name " +
      "that its certificate has.",
  ],
];

const UNREACHABLE = [
  "database-unreachable",
  "Check the host, the port and the sslmode, that the server runs, and that no firewall is in the way.",
] as const;

export function checkConnection({ server }: Subject): Verdict {
  const { version, database, login } = server;
  return { summary: `PostgreSQL ${version}, database ${named(database)}, as ${named(login)}.` };
}

export function cannotConnect(error: unknown, settings: Settings): Verdict {
  const reason = reasonOf(error, settings);
  if (error instanceof HowdahError) {
    const cure = "Give the doctor the flags, variables and config file that the nodes have.";
    return { summary: "None.", findings: [problem("database-not-named", `${reason}.`, cure)] };
  }
  const [, code, cure] = CAUSES.find(([codes]) => codes.test(codeOf(error) ?? "")) ?? [
    undefined,
    ...UNREACHABLE,
  ];
  const finding = problem(code, `Cannot connect to PostgreSQL: ${reason}.`, cure);
  return { summary: "None.", findings: [finding] };
}

export function connectionLost(error: unknown, settings: Settings): Verdict {
  const finding = problem(
    "connection-lost",
    `PostgreSQL answered at first, and then stopped: ${reasonOf(error, settings)}.`,
    "Look at the server's log and load, and at any pooler or proxy in between.",
  );
  return { summary: "Lost.", findings: [finding] };
}
