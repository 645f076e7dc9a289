import { once } from "node:events";
import { createServer } from "node:http";
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";

import type { Address } from "../config/values.ts";
import type { ClusterDatabases } from "../coordinator/databases.ts";
import type { Node } from "../coordinator/node.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import type { Service } from "../support/service.ts";
import { Metrics } from "./metrics.ts";

const GAUGE_DEADLINE_MS = 5_000;

/** Probes and metrics. They are answered by the main thread, which handlers in threads never block. */
export class HttpServer implements Service {
  readonly #server = createServer((request, response) => void this.#answer(request, response));
  readonly #node: Node;
  readonly #address: Address;
  readonly #metrics: Metrics;
  readonly #otherRoutes: RequestListener | undefined;

  constructor(
    node: Node,
    cluster: ClusterDatabases,
    address: Address,
    otherRoutes?: RequestListener,
  ) {
    this.#node = node;
    this.#address = address;
    this.#metrics = new Metrics(node, cluster.openAnother(GAUGE_DEADLINE_MS));
    this.#otherRoutes = otherRoutes;
  }

  async start(): Promise<void> {
    await once(this.#server.listen(this.#address), "listening").catch((error: unknown) => {
      throw new HowdahError(`Cannot serve --http: ${messageOf(error)}`);
    });
    const { address, port } = this.#server.address() as AddressInfo;
    const host = address.includes(":") ? `[${address}]` : address;
    this.#node.context.logger.info("Serving HTTP", { url: `http://${host}:${port}` });
  }

  async stop(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#server.closeAllConnections();
    await closed;
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const send = (status: number, body: string, type = "text/plain; charset=utf-8"): void => {
      const headers = { "cache-control": "no-store", "x-content-type-options": "nosniff" };
      response.writeHead(status, { ...headers, "content-type": type }).end(body);
    };
    const isRead = request.method === "GET" || request.method === "HEAD";
    const path = isRead ? request.url?.split("?", 1)[0] : undefined;

    if (path === "/healthz") {
      send(200, "ok\n");
    } else if (path === "/readyz") {
      const { problem } = this.#node;
      send(problem === undefined ? 200 : 503, `${problem ?? "ok"}\n`);
    } else if (path === "/metrics") {
      send(200, await this.#metrics.scrape(), this.#metrics.contentType);
    } else if (this.#otherRoutes) {
      this.#otherRoutes(request, response);
    } else {
      send(404, "There is /healthz, /readyz and /metrics.\n");
    }
  }
}
