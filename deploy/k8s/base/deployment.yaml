apiVersion: apps/v1
kind: Deployment
metadata:
  name: howdah
spec:
  # No replicas: every apply would undo the autoscaler's choice.
  selector:
    matchLabels:
      app.kubernetes.io/name: howdah
  minReadySeconds: 5
  strategy:
    type: RollingUpdate
    rollingUpdate:
      # An image that cannot start takes no working pod away.
      maxUnavailable: 0
      maxSurge: 1
  template:
    metadata:
      labels:
        app.kubernetes.io/name: howdah
    spec:
      # Longer than HOWDAH_SHUTDOWN_TIMEOUT.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # The Service would add variables such as HOWDAH_PORT, which look like options.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: howdah
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: howdah
      containers:
        - name: howdah
          image: howdah
          command: [node, /node_modules/howdah/dist/cli/main.js]
          envFrom:
            - configMapRef:
                name: howdah
            - secretRef:
                name: howdah
          env:
            # With no CPU limit, Howdah would otherwise count every core of the machine.
            - name: HOWDAH_THREADS
              valueFrom:
                resourceFieldRef:
                  resource: requests.cpu
          ports:
            - name: http
              containerPort: 9464
          resources:
            requests:
              cpu: "2"
              memory: 1792Mi
            # No CPU limit: throttling would stall heartbeats and probes along with the handlers.
            limits:
              memory: 1792Mi
          startupProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir:
            sizeLimit: 1Gi
