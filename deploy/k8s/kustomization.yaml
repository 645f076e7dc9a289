# Workers that KEDA scales and Prometheus watches. Name your image in base/kustomization.yaml,
# and make the Secret "howdah" first: see docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
components:
  - components/keda
  # Needs the Prometheus Operator.
  - components/monitoring
