# For a cluster whose external metrics come from prometheus-adapter, which rules out KEDA.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
components:
  - ../../components/hpa
  - ../../components/monitoring
