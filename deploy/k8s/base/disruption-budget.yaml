apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: howdah
spec:
  # minAvailable would block a machine's drain whenever there is only one pod.
  maxUnavailable: 1
  # Every pod is unready while the database is away, and that must not block a drain either.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: howdah
