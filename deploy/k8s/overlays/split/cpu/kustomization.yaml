# Tasks that keep a core busy: one slot for each thread, and time to finish at a shutdown.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -cpu
resources:
  - ../../../base
components:
  - ../../../components/keda
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/instance: howdah-cpu
configMapGenerator:
  - name: howdah
    behavior: merge
    literals:
      - HOWDAH_TASKS=cpu-tasks
      - HOWDAH_JOBS=4
      - HOWDAH_SHUTDOWN_TIMEOUT=120s
      - HOWDAH_GRACEFUL_SHUTDOWN_ABORT_TIMEOUT=100s
patches:
  - target: { kind: Deployment }
    patch: |
      - { op: replace, path: /spec/template/spec/terminationGracePeriodSeconds, value: 125 }
      - op: replace
        path: /spec/template/spec/containers/0/resources
        value:
          requests: { cpu: "4", memory: 2560Mi }
          limits: { memory: 2560Mi }
  # Name every task of the folder here.
  - target: { kind: ScaledObject }
    patch: |
      - op: replace
        path: /spec/triggers/0/metadata
        value:
          query: select graphile_worker.howdah_queue_depth(array['count_primes'])
          targetQueryValue: "4"
