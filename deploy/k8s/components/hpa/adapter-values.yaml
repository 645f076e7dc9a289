# Values for prometheus-adapter's Helm chart. Without Helm, this list is `externalRules`.
rules:
  external:
    - seriesQuery: howdah_queue_depth{namespace!=""}
      resources:
        overrides:
          namespace: { resource: namespace }
      # Every pod reports the same depth, and an HPA adds up the series that it gets.
      metricsQuery: max by (job) (<<.Series>>{<<.LabelMatchers>>})
