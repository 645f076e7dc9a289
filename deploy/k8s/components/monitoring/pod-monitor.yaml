apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: howdah
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: howdah
  # Makes `job` the Deployment's name, by which the alerts and the dashboard group.
  jobLabel: app.kubernetes.io/instance
  podMetricsEndpoints:
    - port: http
      path: /metrics
      interval: 15s
