# One image, two Deployments. Each loads its own task folder and scales on those tasks alone.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - cpu
  - io
components:
  - ../../components/monitoring
