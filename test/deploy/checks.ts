import ts from "typescript";

import { projectFile } from "../support/files.ts";
import { named, ofKind, OPERATOR_SECRET_KEYS } from "./manifests.ts";

const MODEL_PACKAGES = {
  "keda.sh/v1alpha1": "@kubernetes-models/keda",
  "monitoring.coreos.com/v1": "@kubernetes-models/prometheus-operator",
};

const modelOf = ({ apiVersion, kind }) =>
  `${MODEL_PACKAGES[apiVersion] ?? "kubernetes-models"}/${apiVersion}/${kind}`;

const titleOf = (object) => `${object.kind} ${object.metadata.name}`;

/** The compiler's complaints about a module that exists only in memory. */
export function typeErrors(source) {
  const file = projectFile("test/deploy/in-memory.ts");
  const options = {
    strict: true,
    skipLibCheck: true,
    module: ts.ModuleKind.Preserve,
    lib: ["lib.es5.d.ts"],
    types: [],
  };
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => (path === file ? source : ts.sys.readFile(path));
  const program = ts.createProgram([file], options, host);
  return program
    .getSemanticDiagnostics(program.getSourceFile(file))
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, " "));
}

/** The models' validators let unknown fields through, but the compiler refuses them in a literal. */
export function schemaProblems(objects) {
  const declarations = objects.map(
    (object, index) =>
      `export const object${index}: import("${modelOf(object)}").I${object.kind} =
         ${JSON.stringify(object)};`,
  );
  return typeErrors(declarations.join("\n"));
}

/** Checks what types cannot say, such as the form of a quantity. */
export async function validate(object) {
  const model = await import(modelOf(object));
  // Kustomize folds long base64, which Kubernetes accepts and the models do not.
  const data = Object.entries<string>(object.data ?? {}).map(([key, text]) => [
    key,
    text.replaceAll("\n", ""),
  ]);
  const unfolded =
    object.kind === "Secret" ? { ...object, data: Object.fromEntries(data) } : object;
  new model[object.kind](unfolded).validate();
}

// The schema takes any key in a trigger's metadata. These are what KEDA's scaler reads.
const REQUIRED_TRIGGER_KEYS = ["query", "targetQueryValue"];
const TRIGGER_KEYS = [...REQUIRED_TRIGGER_KEYS, "activationTargetQueryValue"];

export function triggerProblems(objects) {
  const problems = [];
  const triggers = ofKind(objects, "ScaledObject").flatMap(({ spec }) => spec.triggers);
  for (const { type, metadata } of triggers) {
    if (type !== "postgresql") problems.push(`unknown trigger type ${type}`);
    for (const key of Object.keys(metadata)) {
      if (!TRIGGER_KEYS.includes(key)) problems.push(`unknown trigger key ${key}`);
    }
    for (const key of REQUIRED_TRIGGER_KEYS) {
      if (!metadata[key]) problems.push(`missing trigger key ${key}`);
    }
  }
  for (const { spec } of ofKind(objects, "TriggerAuthentication")) {
    for (const { parameter } of spec.secretTargetRef) {
      if (parameter !== "connection") problems.push(`unknown trigger parameter ${parameter}`);
    }
  }
  return problems;
}

/** Every name, key, port and selector that refers to nothing, or to too much. */
export function danglingNames(objects) {
  const secretKeys = (name) => {
    const secret = named(objects, "Secret", name);
    if (secret) return Object.keys(secret.data);
    return name === "howdah" ? OPERATOR_SECRET_KEYS : undefined;
  };
  const podsMatching = (labels) =>
    ofKind(objects, "Deployment")
      .map((deployment) => deployment.spec.template)
      .filter((pod) =>
        Object.entries(labels).every(([key, value]) => pod.metadata.labels[key] === value),
      );
  const hasPort = (container, name) => container.ports.some((port) => port.name === name);
  const serve = (pods, port) =>
    pods.length > 0 && pods.every((pod) => hasPort(pod.spec.containers[0], port));
  const target = (kind, { name }) => [`${kind} ${name}`, named(objects, kind, name)];
  const oneDeployment = (labels) => ["selector", podsMatching(labels).length === 1];

  const referencesOf = {
    Deployment: ({ selector, template: { spec: pod } }) => [
      oneDeployment(selector.matchLabels),
      ...(pod.topologySpreadConstraints ?? []).map(({ labelSelector }) =>
        oneDeployment(labelSelector.matchLabels),
      ),
      ...pod.containers.flatMap((container) => [
        ...(container.envFrom ?? []).map(({ configMapRef, secretRef }) =>
          configMapRef
            ? target("ConfigMap", configMapRef)
            : [`Secret ${secretRef.name}`, secretKeys(secretRef.name)],
        ),
        ...container.volumeMounts.map(({ name }) => [
          `volume ${name}`,
          pod.volumes.some((volume) => volume.name === name),
        ]),
        ...[container.startupProbe, container.livenessProbe, container.readinessProbe]
          .flatMap((probe) => probe?.httpGet?.port ?? [])
          .map((port) => [`port ${port}`, hasPort(container, port)]),
      ]),
    ],
    Service: ({ selector, ports }) => [
      oneDeployment(selector),
      ...ports.map(({ targetPort: port }) => [`port ${port}`, serve(podsMatching(selector), port)]),
    ],
    PodDisruptionBudget: ({ selector }) => [oneDeployment(selector.matchLabels)],
    PodMonitor: ({ selector, jobLabel, podMetricsEndpoints }) => {
      const pods = podsMatching(selector.matchLabels);
      return [
        [`label ${jobLabel}`, pods.every((pod) => jobLabel in pod.metadata.labels)],
        ...podMetricsEndpoints.map(({ port }) => [`port ${port}`, serve(pods, port)]),
      ];
    },
    HorizontalPodAutoscaler: ({ scaleTargetRef }) => [target("Deployment", scaleTargetRef)],
    ScaledObject: ({ scaleTargetRef, triggers }) => [
      target("Deployment", scaleTargetRef),
      ...triggers.map((trigger) => target("TriggerAuthentication", trigger.authenticationRef)),
    ],
    TriggerAuthentication: ({ secretTargetRef }) =>
      secretTargetRef.map(({ name, key }) => [
        `key ${key} of Secret ${name}`,
        secretKeys(name)?.includes(key),
      ]),
  };

  return objects.flatMap((object) =>
    (referencesOf[object.kind]?.(object.spec) ?? [])
      .filter(([, found]) => !found)
      .map(([reference]) => `${titleOf(object)}: ${reference}`),
  );
}
