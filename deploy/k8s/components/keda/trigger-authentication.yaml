apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: howdah
spec:
  secretTargetRef:
    - parameter: connection
      name: howdah
      key: SCALER_DATABASE_URL
