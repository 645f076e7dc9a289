import { NonRetryableError } from "howdah";

import { utilsFor } from "../support/application.ts";
import { flagsFor, howdah, startNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const TOKEN = "a token";

/** Its payload says how it fails. */
export function work({ error, cause, isFinal }) {
  if (error)
    throw new (isFinal ? NonRetryableError : Error)(
      error,
      cause && { cause: new TypeError(cause, { cause: "the root" }) },
    );
}

/** A queue, a node with the task `work`, and every way to look at them. */
export async function operated(options = {}) {
  const queue = await testQueue();
  const node = await startNode(queue, {
    taskList: { work },
    concurrency: 4,
    http: "127.0.0.1:0",
    adminToken: TOKEN,
    ...options,
  });
  const { url } = node.logged(/Serving HTTP/)[0].meta;
  const send = (path, body?) =>
    fetch(`${url}${path}`, {
      headers: {
        authorization: `Bearer ${TOKEN}`,
        ...(body && { "content-type": "application/json" }),
      },
      ...(body && { method: "POST", body: typeof body === "string" ? body : JSON.stringify(body) }),
    });
  return {
    queue,
    node,
    send,
    utils: await utilsFor(queue),
    api: async (path, body?) => (await send(`/api/${path}`, body)).json(),
    command: (...args) => howdah([...args, ...flagsFor(queue)]).exited,
    failures: (count) =>
      until(async () => (await queue.count("@schema.howdah_failures")) === count),
  };
}
