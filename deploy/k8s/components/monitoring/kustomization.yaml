apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - pod-monitor.yaml
  - alerts.yaml
configMapGenerator:
  - name: howdah-dashboard
    files:
      - howdah.json=dashboard.json
    options:
      # A hashed name would leave each old dashboard behind.
      disableNameSuffixHash: true
      labels:
        # What Grafana's sidecar looks for.
        grafana_dashboard: "1"
