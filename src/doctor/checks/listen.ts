import { randomUUID } from "node:crypto";

import { notify, readServer, setListening } from "../../db/doctor/server.ts";
import { settlesWithin } from "../../support/clock.ts";
import { ignore } from "../../support/deferred.ts";
import type { Link } from "../link.ts";
import { problem, skipped, warning } from "../report.ts";
import type { Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import { named, reasonOf } from "../words.ts";

const DIRECT_URL = "Pass a direct URL of this database, on the primary, in --listen-connection.";

export async function checkListen(subject: Subject): Promise<Verdict> {
  const { settings, server } = subject;
  if (server.isStandby) return skipped("A standby has no notifications.");
  const url = settings.listenConnection;
  // Trying it would leave a LISTEN on a connection that the pooler lends to others.
  if (url === undefined && (await subject.pooling()) === "transaction") {
    return unheard("A pooler in transaction mode passes on no notifications", subject);
  }
  return subject.withSecondLink(url, async (listener) => {
    try {
      await setListening(listener.session, true);
    } catch (error) {
      if (url === undefined) throw error;
      const message = `Cannot listen on --listen-connection: ${reasonOf(error, settings)}.`;
      return { summary: "It fails.", findings: [problem("listen-failed", message, DIRECT_URL)] };
    }
    if (await isHeard(listener, subject)) return { summary: "A notification arrived." };
    return unheard(await whyUnheard(listener, subject), subject);
  });
}

async function isHeard(listener: Link, { db, thresholds }: Subject): Promise<boolean> {
  const token = randomUUID();
  const heard = new Promise<void>((resolve) => {
    listener.onNotification = ({ payload }) => {
      if (payload === token) resolve();
    };
  });
  try {
    await notify(db, token);
    return await settlesWithin(heard, thresholds.notificationMs);
  } finally {
    await setListening(listener.session, false).catch(ignore);
  }
}

async function whyUnheard(listener: Link, { server }: Subject): Promise<string> {
  const other = await readServer(listener.db).catch(() => server);
  return other.database === server.database
    ? "A notification did not reach the connection that listened"
    : `--listen-connection leads to another database, ${named(other.database)}`;
}

function unheard(cause: string, { settings }: Subject): Verdict {
  const message = `${cause}, so a new job waits up to ${settings.pollInterval} ms for the next poll.`;
  return {
    summary: "Notifications do not arrive.",
    findings: [warning("listen-unheard", message, DIRECT_URL)],
  };
}
