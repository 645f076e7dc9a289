apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: howdah
spec:
  scaleTargetRef:
    name: howdah
  # Not 0: cron, crash recovery and migrations need a live pod.
  minReplicaCount: 1
  # Bounded by the database's connections: see docs/deploying.md.
  maxReplicaCount: 6
  # While the query fails, the depth is unknown. Keep enough pods for an ordinary day.
  fallback:
    failureThreshold: 4
    replicas: 3
  triggers:
    - type: postgresql
      metricType: AverageValue
      metadata:
        query: select graphile_worker.howdah_queue_depth()
        # HOWDAH_JOBS: one pod for each pod's worth of slots.
        targetQueryValue: "20"
      authenticationRef:
        name: howdah
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleUp:
          stabilizationWindowSeconds: 0
          selectPolicy: Max
          policies:
            - { type: Pods, value: 4, periodSeconds: 15 }
            - { type: Percent, value: 100, periodSeconds: 15 }
        # Slowly, because the pod that goes may be in the middle of a long job.
        scaleDown:
          stabilizationWindowSeconds: 300
          selectPolicy: Max
          policies:
            - { type: Pods, value: 1, periodSeconds: 60 }
            - { type: Percent, value: 25, periodSeconds: 60 }
