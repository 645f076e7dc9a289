apiVersion: apps/v1
kind: Deployment
metadata:
  name: howdah-redis
spec:
  replicas: 1
  # Two at once would split the data.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: howdah-redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: howdah-redis
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        # The image's own user.
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: redis
          image: redis:7
          args: [--save, ""]
          ports:
            - name: redis
              containerPort: 6379
          readinessProbe:
            exec:
              command: [redis-cli, ping]
            periodSeconds: 3
            timeoutSeconds: 3
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
            limits:
              memory: 128Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
      volumes:
        - name: data
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: howdah-redis
spec:
  selector:
    app.kubernetes.io/name: howdah-redis
  ports:
    - name: redis
      port: 6379
      targetPort: redis
