import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";

import { run } from "./programs.ts";

/**
 * Renders a kustomization as YAML. Some builds of kubectl ask the current cluster for its version
 * before any command. That must never be the developer's own, so they are given an empty server to ask.
 */
export async function kustomize(kubectl: string, folder: string): Promise<string> {
  const home = await mkdtemp(path.join(tmpdir(), "howdah-kubectl-"));
  const env = { PATH: process.env.PATH, HOME: home, KUBECONFIG: path.join(home, "kubeconfig") };
  const server = createServer((_, response) => response.writeHead(404).end());
  try {
    await once(server.listen(0, "127.0.0.1"), "listening");
    const { port } = server.address() as AddressInfo;
    const config = {
      apiVersion: "v1",
      kind: "Config",
      clusters: [{ name: "none", cluster: { server: `http://127.0.0.1:${port}` } }],
      contexts: [{ name: "none", context: { cluster: "none" } }],
      "current-context": "none",
    };
    await writeFile(env.KUBECONFIG, JSON.stringify(config));
    return (await run(kubectl, ["kustomize", folder], { env })).stdout;
  } finally {
    server.close();
    await rm(home, { recursive: true, force: true });
  }
}
