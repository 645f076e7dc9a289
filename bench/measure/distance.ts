import { setTimeout as sleep } from "node:timers/promises";

import pg from "pg";

import { startProgram } from "../engines/workload.ts";

/** Lends a URL that leads to the same database, `roundTripMs` further away. */
export async function withDistance<T>(
  url: string,
  roundTripMs: number,
  use: (url: string) => Promise<T>,
): Promise<T> {
  const { host, port } = new pg.Client(url);
  const proxy = startProgram("distance", [host, String(port), String(roundTripMs)], {});
  try {
    while (proxy.output() === "") {
      proxy.assertRunning();
      await sleep(10);
    }
    const distant = new URL(url);
    distant.searchParams.set("host", "127.0.0.1");
    distant.searchParams.set("port", proxy.output());
    return await use(distant.href);
  } finally {
    await proxy.kill();
  }
}
