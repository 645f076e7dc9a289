apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
images:
  - name: howdah
    # Your image, as you pushed it.
    newName: my-worker
    newTag: "1"
labels:
  - includeSelectors: true
    pairs:
      app.kubernetes.io/name: howdah
      app.kubernetes.io/instance: howdah
# The generated name holds a hash, so a change here rolls the pods.
configMapGenerator:
  - name: howdah
    literals:
      - HOWDAH_HTTP=0.0.0.0:9464
      - HOWDAH_TASKS=tasks
      # Keep the autoscaler's target equal to this.
      - HOWDAH_JOBS=20
      - HOWDAH_MAX_POOL_SIZE=4
      # The memory limit must hold a heap for each thread and one more, and 256 MiB beside them.
      - HOWDAH_THREAD_MEMORY=512MB
      - HOWDAH_SHUTDOWN_TIMEOUT=25s
      - NO_LOG_SUCCESS=1
