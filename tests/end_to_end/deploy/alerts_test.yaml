# For `promtool test rules`. The job `well` is healthy throughout, and must raise nothing.
rule_files: [../../../deploy/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'mousse_ready{job="well",instance="a"}', values: 1x60}
      - {series: 'up{job="well",instance="a"}', values: 1x60}
      - {series: 'mousse_messages_total{job="well",topic="t"}', values: 0+10x60}
      - {series: 'mousse_notifier_reachable{job="well",peer="Kafka"}', values: 1x60}
      - {series: 'up{job="not-mousse",instance="z"}', values: 0x60}
      # Its pods are gone from discovery.
      - {series: 'mousse_ready{job="gone",instance="b"}', values: 1x10 stale}
      - {series: 'mousse_notifier_reachable{job="gone",peer="Kafka"}', values: 1x10 stale}
      # Two deployments share a job, and one dies.
      - {series: 'mousse_ready{job="shared",instance="c"}', values: 1x60}
      - {series: 'mousse_ready{job="shared",instance="d"}', values: 1x10 stale}
      - {series: 'up{job="shared",instance="d"}', values: 1x10 0x50}
      # It has never had a message.
      - {series: 'mousse_messages_total{job="shared",topic="t"}', values: 0x60}
    promql_expr_test:
      - expr: group by (alertname, job, instance) (ALERTS{alertstate="firing"})
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="MousseDown",job="gone"}', value: 1}
          - {labels: '{alertname="MousseDown",job="shared",instance="d"}', value: 1}
          - {labels: '{alertname="MousseNotifierFailing",job="gone"}', value: 1}
          - {labels: '{alertname="MousseNoInput",job="shared"}', value: 1}
