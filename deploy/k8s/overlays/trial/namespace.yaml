apiVersion: v1
kind: Namespace
metadata:
  name: howdah-trial
  labels:
    pod-security.kubernetes.io/enforce: restricted
