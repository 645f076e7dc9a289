import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

const RESPONSE_DELAY_MS = 100;

/** Lends the URL of a slow local service, for the I/O jobs to call. */
export async function withWebhookServer<T>(use: (url: string) => Promise<T>): Promise<T> {
  const server = createServer((request, response) => {
    request.resume();
    setTimeout(() => response.writeHead(204).end(), RESPONSE_DELAY_MS);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    return await use(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
  } finally {
    server.close();
    server.closeAllConnections();
  }
}
