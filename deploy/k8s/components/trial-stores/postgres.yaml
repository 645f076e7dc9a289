apiVersion: apps/v1
kind: Deployment
metadata:
  name: howdah-postgres
spec:
  replicas: 1
  # Two at once would split the data.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: howdah-postgres
  template:
    metadata:
      labels:
        app.kubernetes.io/name: howdah-postgres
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
        - name: postgres
          image: postgres:17
          envFrom:
            - secretRef:
                name: howdah-postgres
          env:
            # initdb must own its folder, and the volume's root belongs to root.
            - name: PGDATA
              value: /var/lib/postgresql/data/cluster
          ports:
            - name: postgres
              containerPort: 5432
          readinessProbe:
            exec:
              command: [pg_isready, --host=127.0.0.1, --username=howdah]
            periodSeconds: 3
            timeoutSeconds: 3
          resources:
            requests:
              cpu: 100m
              memory: 512Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /var/lib/postgresql/data
      volumes:
        - name: data
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: howdah-postgres
spec:
  selector:
    app.kubernetes.io/name: howdah-postgres
  ports:
    - name: postgres
      port: 5432
      targetPort: postgres
