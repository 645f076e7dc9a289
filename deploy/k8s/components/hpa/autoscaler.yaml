apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: howdah
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: howdah
  minReplicas: 1
  # Bounded by the database's connections: see docs/deploying.md.
  maxReplicas: 6
  metrics:
    - type: External
      external:
        metric:
          name: howdah_queue_depth
          selector:
            matchLabels:
              job: howdah
        target:
          type: AverageValue
          # HOWDAH_JOBS: one pod for each pod's worth of slots.
          averageValue: "20"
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
