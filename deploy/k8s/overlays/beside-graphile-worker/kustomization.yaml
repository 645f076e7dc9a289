# Howdah shares the jobs of an existing graphile-worker Deployment, and grows for what exceeds it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
components:
  - ../../components/keda
  - ../../components/monitoring
patches:
  # The first pod is not ready until it has indexed the live jobs table.
  - target: { kind: Deployment }
    patch: |
      - { op: add, path: /spec/progressDeadlineSeconds, value: 3600 }
  # Replace 24 with graphile-worker's slots: its replicas times its concurrency.
  # The pods are fewer, because graphile-worker keeps its connections.
  - target: { kind: ScaledObject }
    patch: |
      - op: replace
        path: /spec/triggers/0/metadata/query
        value: select greatest(graphile_worker.howdah_queue_depth() - 24, 0)
      - { op: replace, path: /spec/maxReplicaCount, value: 3 }
      - { op: replace, path: /spec/fallback/replicas, value: 1 }
