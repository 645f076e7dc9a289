# For a trial only: the passwords are public, and the data goes with the pods.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - postgres.yaml
  - redis.yaml
secretGenerator:
  - name: howdah
    literals:
      - DATABASE_URL=postgres://howdah:trial-only@howdah-postgres/howdah
      # KEDA connects from its own namespace.
      - SCALER_DATABASE_URL=postgres://howdah:trial-only@howdah-postgres.howdah-trial.svc.cluster.local/howdah?sslmode=disable
      - HOWDAH_REDIS=redis://howdah-redis
  - name: howdah-postgres
    literals:
      - POSTGRES_USER=howdah
      - POSTGRES_PASSWORD=trial-only
