# Kustomize does not know which fields of KEDA's objects must follow a rename.
nameReference:
  - kind: Deployment
    fieldSpecs:
      - kind: ScaledObject
        path: spec/scaleTargetRef/name
  - kind: TriggerAuthentication
    fieldSpecs:
      - kind: ScaledObject
        path: spec/triggers/authenticationRef/name
  - kind: Secret
    fieldSpecs:
      - kind: TriggerAuthentication
        path: spec/secretTargetRef/name
