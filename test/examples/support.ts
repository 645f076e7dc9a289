import { onTestFinished } from "vitest";

import { testDatabase } from "../support/database.ts";
import { projectFile } from "../support/files.ts";
import { howdah, startProcess } from "../support/nodes.ts";

/** Starts an example's programs as its README does: from its folder, on the default schemas. */
export function example(name, variables = {}) {
  const db = testDatabase({ schema: "graphile_worker" });
  onTestFinished(() => db.query("drop schema public cascade; create schema public"));
  const cwd = projectFile(`examples/${name}`);
  const env = { DATABASE_URL: db.connectionString, PORT: "0", ...variables };

  async function startWorker(...args) {
    const worker = howdah(args, { cwd, env });
    await worker.printed(/Ready to run/);
    return worker;
  }

  /** Resolves with a function that makes a request: a POST if it has a body. */
  async function startServer(defaultHeaders = {}) {
    const server = startProcess(process.execPath, ["--import", "tsx", "server.ts"], { cwd, env });
    const [origin] = await server.printed(/http:\/\/127\.0\.0\.1:\d+(?=")/);
    return async (path, body?, headers = defaultHeaders) => {
      const response = await fetch(origin + path, {
        headers: { "content-type": "application/json", ...headers },
        ...(body && { method: "POST", body: JSON.stringify(body) }),
      });
      const isJson = response.headers.get("content-type").includes("json");
      return {
        code: response.status,
        body: isJson ? await response.json() : Buffer.from(await response.arrayBuffer()),
      };
    };
  }

  return { db, cwd, startWorker, startServer };
}
