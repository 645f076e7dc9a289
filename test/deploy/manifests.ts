import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

import { parse, parseAllDocuments } from "yaml";

import { kustomize } from "../../dev/image-check/kustomize.ts";
import { projectFile } from "../support/files.ts";

const ROOT = projectFile("deploy/k8s");

/** The keys that docs/deploying.md has the operator put in the Secret "howdah". */
export const OPERATOR_SECRET_KEYS = ["DATABASE_URL", "SCALER_DATABASE_URL"];

export const readYaml = (path) => parse(readFileSync(projectFile(path), "utf8"));

/** Every folder that `kubectl apply -k` takes, relative to deploy/k8s. */
export const KUSTOMIZATIONS = readdirSync(ROOT, { recursive: true })
  .filter((file) => file.endsWith("kustomization.yaml"))
  .filter((file) => readYaml(`deploy/k8s/${file}`).kind === "Kustomization")
  .map(dirname);

const rendered = new Map();

/** The objects of a kustomization, as a copy that the caller may change. */
export async function render(kubectl, folder = ".") {
  if (!rendered.has(folder)) rendered.set(folder, await kustomize(kubectl, join(ROOT, folder)));
  return parseAllDocuments(rendered.get(folder)).map((document) => document.toJS());
}

export const ofKind = (objects, kind) => objects.filter((object) => object.kind === kind);

export const named = (objects, kind, name) =>
  ofKind(objects, kind).find((object) => object.metadata.name === name);

export const containerOf = (deployment) => deployment.spec.template.spec.containers[0];

export const workersIn = (objects) =>
  ofKind(objects, "Deployment").filter((each) => containerOf(each).name === "howdah");

/** What the kubelet would set for a Deployment's container, apart from its Secrets. */
export function environmentOf(objects, deployment) {
  const { envFrom, env, resources } = containerOf(deployment);
  const configured = envFrom
    .filter((source) => source.configMapRef)
    .flatMap((source) =>
      Object.entries(named(objects, "ConfigMap", source.configMapRef.name).data),
    );
  const own = env.map(({ name, value, valueFrom }) => {
    if (value !== undefined) return [name, value];
    const [bound, resource] = valueFrom.resourceFieldRef.resource.split(".");
    const quantity = resources[bound][resource];
    return [name, String(Math.ceil(parseFloat(quantity) / (quantity.endsWith("m") ? 1000 : 1)))];
  });
  return Object.fromEntries([...configured, ...own]);
}

/** The address of a node that was told to pick a free port. */
export async function httpUrlOf(node) {
  const [line] = await node.printed(/^.*"Serving HTTP.*\n/m);
  return JSON.parse(line).url;
}

export const statusOf = async (url, path) => {
  const response = await fetch(new URL(path, url));
  await response.arrayBuffer();
  return response.status;
};
