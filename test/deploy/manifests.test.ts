import { readdirSync } from "node:fs";
import { parse } from "node:path";

import { expect, test } from "vitest";

import { projectFile } from "../support/files.ts";
import { describeWithProgram } from "../support/programs.ts";
import { danglingNames, schemaProblems, triggerProblems, typeErrors, validate } from "./checks.ts";
import {
  containerOf,
  environmentOf,
  KUSTOMIZATIONS,
  named,
  ofKind,
  readYaml,
  render,
  workersIn,
} from "./manifests.ts";

describeWithProgram("kubectl", "the kustomizations", (kubectl) => {
  test("all objects fit their schemas", async () => {
    const objects = [];
    for (const folder of KUSTOMIZATIONS) objects.push(...(await render(kubectl, folder)));

    expect(new Set(objects.map((object) => object.kind)).size).toBeGreaterThan(10);
    expect(schemaProblems(objects)).toEqual([]);
    for (const object of objects) await validate(object);
  });

  test.for(KUSTOMIZATIONS)("%s has sound triggers and no dangling name", async (folder) => {
    const objects = await render(kubectl, folder);
    expect(triggerProblems(objects)).toEqual([]);
    expect(danglingNames(objects)).toEqual([]);
  });

  test.for(KUSTOMIZATIONS)("%s has settings that agree with each other", async (folder) => {
    const objects = await render(kubectl, folder);
    expect(workersIn(objects)).not.toEqual([]);

    for (const deployment of workersIn(objects)) {
      const env = environmentOf(objects, deployment);
      const { ports, resources } = containerOf(deployment);
      const { name } = deployment.metadata;
      const { metadata, spec: pod } = deployment.spec.template;

      expect(deployment.spec.replicas).toBeUndefined();
      expect(metadata.labels["app.kubernetes.io/instance"]).toBe(name);
      expect(env.HOWDAH_HTTP).toBe(`0.0.0.0:${ports[0].containerPort}`);
      expect(env.HOWDAH_SHUTDOWN_TIMEOUT).toMatch(/^\d+s$/);
      expect(pod.terminationGracePeriodSeconds).toBeGreaterThan(
        parseInt(env.HOWDAH_SHUTDOWN_TIMEOUT),
      );
      const threads = Math.min(env.HOWDAH_JOBS, Number(env.HOWDAH_THREADS) + 1);
      expect(threads * megabytes(env.HOWDAH_THREAD_MEMORY)).toBeLessThanOrEqual(
        megabytes(resources.limits.memory) - 256,
      );

      const keda = named(objects, "ScaledObject", name)?.spec;
      if (keda) {
        expect(keda.scaleTargetRef.name).toBe(name);
        expect(keda.triggers[0].metadata.targetQueryValue).toBe(env.HOWDAH_JOBS);
        expect(keda.minReplicaCount).toBe(1);
        expect(keda.fallback.replicas).toBeLessThanOrEqual(keda.maxReplicaCount);
      }
      const external = named(objects, "HorizontalPodAutoscaler", name)?.spec.metrics[0].external;
      if (external) {
        expect(external.target.averageValue).toBe(env.HOWDAH_JOBS);
        expect(external.metric.selector.matchLabels).toEqual({ job: name });
      }
    }
  });

  test("every pod meets the restricted Pod Security Standard", async () => {
    for (const deployment of ofKind(await render(kubectl, "overlays/trial"), "Deployment")) {
      const { securityContext } = deployment.spec.template.spec;
      expect(securityContext.runAsUser).toBeGreaterThan(0);
      expect(securityContext).toMatchObject({
        runAsNonRoot: true,
        seccompProfile: { type: "RuntimeDefault" },
      });
      expect(containerOf(deployment).securityContext).toMatchObject({
        allowPrivilegeEscalation: false,
        capabilities: { drop: ["ALL"] },
      });
    }
  });

  test("the trial's URLs name its Services, in full for KEDA", async () => {
    const objects = await render(kubectl, "overlays/trial");
    const { data } = named(
      objects,
      "Secret",
      containerOf(workersIn(objects)[0]).envFrom[1].secretRef.name,
    );
    const hostOf = (key) => new URL(atob(data[key])).hostname;
    const { name, namespace } = named(objects, "Service", hostOf("DATABASE_URL")).metadata;

    expect(hostOf("SCALER_DATABASE_URL")).toBe(`${name}.${namespace}.svc.cluster.local`);
    expect(named(objects, "Service", hostOf("HOWDAH_REDIS"))).toBeDefined();
  });

  test("each half of the split scales on the tasks of its own folder", async () => {
    const objects = await render(kubectl, "overlays/split");
    for (const deployment of workersIn(objects)) {
      const folder = projectFile(`deploy/app/${environmentOf(objects, deployment).HOWDAH_TASKS}`);
      const [trigger] = named(objects, "ScaledObject", deployment.metadata.name).spec.triggers;
      expect(trigger.metadata.query.match(/'.+?'/g)).toEqual(
        readdirSync(folder).map((file) => `'${parse(file).name}'`),
      );
    }
  });

  test("the checks catch unknown fields, wrong trigger keys and dangling names", async () => {
    const objects = await render(kubectl);
    const container = containerOf(workersIn(objects)[0]);
    const scaler = named(objects, "ScaledObject", "howdah").spec;
    container.livenessProbe.timeoutSecs = 5;
    container.resources.limits.memory = "lots";
    container.readinessProbe.httpGet.port = "web";
    scaler.fallback.pods = 2;
    scaler.scaleTargetRef.name = "gone";
    scaler.triggers[0].metadata = { query: "select 1", targetValue: "20" };
    named(objects, "TriggerAuthentication", "howdah").spec.secretTargetRef[0].key = "URL";
    named(objects, "PodDisruptionBudget", "howdah").spec.selector.matchLabels.tier = "none";

    expect(schemaProblems(objects)).toEqual([
      expect.stringContaining("timeoutSecs"),
      expect.stringContaining("pods"),
    ]);
    await expect(validate(workersIn(objects)[0])).rejects.toThrow(/memory/);
    expect(triggerProblems(objects)).toEqual([
      "unknown trigger key targetValue",
      "missing trigger key targetQueryValue",
    ]);
    expect(danglingNames(objects)).toEqual([
      "Deployment howdah: port web",
      "PodDisruptionBudget howdah: selector",
      "ScaledObject howdah: Deployment gone",
      "TriggerAuthentication howdah: key URL of Secret howdah",
    ]);
  });
});

test("the dashboard fits Grafana's schema", () => {
  const dashboard = readYaml("deploy/k8s/components/monitoring/dashboard.json");
  // The SDK's string enums and marker methods cannot be written in JSON.
  const source = `
    import type { Dashboard, Panel } from "@grafana/grafana-foundation-sdk/dashboard";
    import type { Dataquery } from "@grafana/grafana-foundation-sdk/prometheus";
    type Json<T> = T extends string ? \`\${T}\` : { [Key in keyof T]: Json<T[Key]> };
    type Target = Omit<Dataquery, "_implementsDataqueryVariant">;
    type Panels = (Omit<Panel, "targets"> & { targets: Target[] })[];
    export const dashboard: Json<Omit<Dashboard, "panels"> & { panels: Panels }> =
      ${JSON.stringify(dashboard)};`;
  expect(typeErrors(source)).toEqual([]);
});

const megabytes = (size) => parseInt(size) * (size.endsWith("Gi") ? 1024 : 1);
