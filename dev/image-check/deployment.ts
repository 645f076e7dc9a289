import assert from "node:assert/strict";
import { writeFile } from "node:fs/promises";
import path from "node:path";

import type { IDeployment } from "kubernetes-models/apps/v1";
import type { IConfigMap } from "kubernetes-models/v1";
import { parseAllDocuments, stringify } from "yaml";

import { freePort } from "../../src/support/free-port.ts";
import type { Engine } from "./engine.ts";
import { PROJECT } from "./images.ts";
import { kustomize } from "./kustomize.ts";
import type { Worker } from "./worker-checks.ts";

/** Starts the Deployment of deploy/k8s with `podman kube play`, changed only where podman needs it. */
export async function playDeployment(
  engine: Engine,
  image: string,
  databaseUrl: string,
): Promise<Worker> {
  const { deployment, configMap } = await render();
  const pod = deployment.spec?.template.spec;
  const container = pod?.containers[0];
  assert(pod && container, "The Deployment has no container");

  const address = `127.0.0.1:${await freePort()}`;
  configMap.data = { ...configMap.data, HOWDAH_HTTP: address };
  container.image = image;
  container.imagePullPolicy = "Never";
  // podman publishes every container port, which it cannot do on the host's network.
  delete container.ports;
  // podman would probe with curl, which the image lacks. The check asks for these paths itself.
  const probes: string[] = [];
  for (const probe of ["startupProbe", "livenessProbe", "readinessProbe"] as const) {
    probes.push(container[probe]?.httpGet?.path ?? assert.fail(`The Deployment has no ${probe}`));
    container[probe] = undefined;
  }

  // podman 4.3 cannot read variables from a Secret that it has played, only from JSON.
  const secret = path.join(engine.folder, "secret.json");
  await writeFile(secret, JSON.stringify({ DATABASE_URL: btoa(databaseUrl) }));
  await engine.podman("secret", "create", "howdah", secret);

  const manifest = path.join(engine.folder, "deployment.yaml");
  await writeFile(manifest, [configMap, deployment].map((each) => stringify(each)).join("---\n"));
  await engine.podman("kube", "play", "--network", "host", manifest);

  const { stdout } = await engine.podman("ps", "--all", "--quiet", "--filter", "name=-howdah$");
  return {
    container: stdout.trim(),
    address,
    probes: [...new Set(probes)],
    threads: Number(container.resources?.requests?.cpu),
    memoryMiB: parseInt(String(container.resources?.limits?.memory)),
    graceSeconds: pod.terminationGracePeriodSeconds ?? 30,
    ownTasks: {},
  };
}

async function render(): Promise<{ deployment: IDeployment; configMap: IConfigMap }> {
  const yaml = await kustomize("kubectl", path.join(PROJECT, "deploy/k8s"));
  const objects = parseAllDocuments(yaml).map((each) => each.toJS() as IDeployment | IConfigMap);
  const deployment = objects.find((each) => each.kind === "Deployment");
  const configMap = objects
    .filter((each) => each.kind === "ConfigMap")
    .find((each) => each.data?.HOWDAH_HTTP);
  assert(deployment && configMap, "deploy/k8s has no Deployment, or no variables for it");
  return { deployment, configMap };
}
