apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: howdah
spec:
  groups:
    - name: howdah
      rules:
        - alert: HowdahAbsent
          expr: absent(howdah_ready)
          for: 5m
          labels:
            severity: critical
          annotations:
            summary: No Howdah node is being scraped.
        - alert: HowdahNoNodeReady
          # By `up` too, since a pod that keeps crashing exports nothing.
          expr: >-
            max by (namespace, job) (howdah_ready or 0 * up{job=~"howdah.*"}) == 0
          for: 2m
          labels:
            severity: critical
          annotations:
            summary: No node of {{ $labels.job }} can take jobs.
        - alert: HowdahJobsWaiting
          expr: max by (namespace, job) (howdah_oldest_due_job_age_seconds) > 300
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: A job of {{ $labels.job }} has been due for {{ $value | humanizeDuration }}.
        - alert: HowdahJobsFailed
          expr: sum by (namespace, job, task) (increase(howdah_jobs_failed_total[15m])) > 0
          labels:
            severity: warning
          annotations:
            summary: Jobs of the task {{ $labels.task }} have failed for good.
        - alert: HowdahManyRetries
          expr: >-
            sum by (namespace, job, task) (rate(howdah_jobs_retried_total[10m]))
            / sum by (namespace, job, task) (rate(howdah_jobs_started_total[10m])) > 0.2
          for: 15m
          labels:
            severity: warning
          annotations:
            summary: The task {{ $labels.task }} fails {{ $value | humanizePercentage }} of its runs.
        - alert: HowdahThreadsRestarting
          expr: sum by (namespace, job) (increase(howdah_thread_restarts_total[15m])) > 3
          labels:
            severity: warning
          annotations:
            summary: Handlers keep ending the threads of {{ $labels.job }}.
        - alert: HowdahNodeDied
          expr: sum by (namespace, job) (increase(howdah_jobs_recovered_total[15m])) > 0
          labels:
            severity: warning
          annotations:
            summary: A node died holding jobs, and {{ $labels.job }} recovered them.
        - alert: HowdahDatabaseErrors
          expr: sum by (namespace, job, operation) (rate(howdah_db_operation_errors_total[5m])) > 0
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: The database operation {{ $labels.operation }} keeps failing.
        - alert: HowdahRateLimitStoreDown
          expr: min by (namespace, job) (howdah_rate_limit_store_up) == 0
          for: 5m
          labels:
            severity: warning
          annotations:
            summary: The rate-limited tasks of {{ $labels.job }} are waiting for their store.
        - alert: HowdahLongTransaction
          expr: max by (namespace) (howdah_oldest_transaction_age_seconds) > 900
          for: 5m
          labels:
            severity: warning
          annotations:
            summary: A transaction has been open for {{ $value | humanizeDuration }}, and holds up vacuum.
