# Prometheus rules on the health of the service. `mousse notify` pages for what it finds.
groups:
  - name: mousse
    rules:
      - alert: MousseAbsent
        expr: absent(mousse_ready)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No mousse process is being scraped.

      # A target that fails its scrapes, or a job whose targets have all gone from discovery.
      - alert: MousseDown
        expr: >
          (up == 0 and on (job, instance) max_over_time(mousse_ready[1d]))
          or on (job) (
            group by (job) (max_over_time(mousse_ready[1d])) unless group by (job) (mousse_ready)
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A mousse process of {{ $labels.job }} is gone."

      - alert: MousseNotifierFailing
        expr: >
          mousse_notifier_reachable == 0
          or (
            group by (job) (max_over_time(mousse_notifier_reachable[1d]))
            unless group by (job) (mousse_notifier_reachable)
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The incidents of {{ $labels.job }} may page nobody."
          description: >
            The notifier is gone, or the peer in this alert's labels is down or refuses a notice.
            The notifier's log names each notice that was refused.

      - alert: MousseNotReady
        expr: mousse_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not reading its input."
          description: Its /ready endpoint says what it waits for.

      - alert: MousseRestarting
        expr: changes(process_start_time_seconds[30m]) > 3 and mousse_ready
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."
          description: The last line of its previous log names the cause.

      - alert: MousseFallingBehind
        expr: mousse_lag_messages > 10000 and deriv(mousse_lag_messages[15m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The lag of {{ $labels.topic }}:{{ $labels.partition }} keeps growing."
          description: Add workers or processes, up to the number of partitions.

      - alert: MousseSnapshotOverdue
        expr: time() - mousse_last_snapshot_timestamp_seconds > 900 and mousse_ready == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has saved no snapshot for 15 minutes."
          description: A crash would replay all input since the last one. Check the state disk.

      - alert: MousseRejecting
        expr: >
          sum by (job, topic, reason) (rate(mousse_rejects_total[10m]))
          / on (job, topic) group_left sum by (job, topic) (rate(mousse_messages_total[10m]))
          > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of {{ $labels.topic }} is rejected: {{ $labels.reason }}."
          description: Read examples with mousse tail <name>.rejects.

      - alert: MousseEvicting
        expr: sum by (job, topic) (rate(mousse_entities_removed_total{reason="evicted"}[15m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Entities of {{ $labels.topic }} are being evicted, and lose their models."
          description: Raise input.max_entities, or check what names the entity.

      - alert: MousseNoInput
        expr: sum by (job, topic) (rate(mousse_messages_total[15m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Nothing has arrived on {{ $labels.topic }} for half an hour."
