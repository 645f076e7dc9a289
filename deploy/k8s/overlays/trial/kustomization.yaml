# Everything in one namespace, small enough for a laptop's cluster. It needs only KEDA.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
# The scaler's URL in components/trial-stores names this namespace.
namespace: howdah-trial
resources:
  - namespace.yaml
  - ../../base
components:
  - ../../components/keda
  - ../../components/trial-stores
patches:
  - target: { kind: Deployment, name: howdah }
    patch: |
      - op: replace
        path: /spec/template/spec/containers/0/resources
        value:
          requests: { cpu: 100m, memory: 256Mi }
          limits: { memory: 1280Mi }
