# Tasks that mostly wait: many slots on one thread.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -io
resources:
  - ../../../base
components:
  - ../../../components/keda
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/instance: howdah-io
configMapGenerator:
  - name: howdah
    behavior: merge
    literals:
      - HOWDAH_JOBS=100
patches:
  - target: { kind: Deployment }
    patch: |
      - op: replace
        path: /spec/template/spec/containers/0/resources
        value:
          requests: { cpu: "1", memory: 1280Mi }
          limits: { memory: 1280Mi }
  # Name every task of the folder here.
  - target: { kind: ScaledObject }
    patch: |
      - op: replace
        path: /spec/triggers/0/metadata
        value:
          query: select graphile_worker.howdah_queue_depth(array['hello'])
          targetQueryValue: "100"
      - { op: replace, path: /spec/maxReplicaCount, value: 3 }
      - { op: replace, path: /spec/fallback/replicas, value: 2 }
