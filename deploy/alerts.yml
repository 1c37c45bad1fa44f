# Example alert rules for Prometheus. They expect the scrape job to be named `stillwatch`.
groups:
  - name: stillwatch
    rules:
      - alert: StillwatchDown
        expr: up{job="stillwatch"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "It does not answer, or refuses the scraper's token."}
      - alert: StillwatchStoreDown
        expr: stillwatch_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The database is full, locked or away. Nothing is acknowledged."}
      - alert: StillwatchBrokerDown
        expr: stillwatch_broker_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The gateway cannot reach its broker."}
      - alert: StillwatchLagging
        expr: histogram_quantile(0.99, rate(stillwatch_minute_lag_seconds_bucket[15m])) > 30
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Minutes are scored late. Look at the queue and the CPU."}
      - alert: StillwatchQueueStanding
        expr: min_over_time(stillwatch_queue_frames[10m]) > 1000
        labels: {severity: warning}
        annotations: {summary: "Frames come faster than they are stored."}
      - alert: StillwatchRejectingFrames
        expr: rate(stillwatch_frames_rejected_total[15m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Frames are refused as {{ $labels.reason }}. Run stillwatch doctor."}
      - alert: StillwatchLosingFrames
        expr: increase(stillwatch_incidents_total{reason=~"missing|scoring_failed"}[1h]) > 100
        labels: {severity: warning}
        annotations: {summary: "Frames are left as gaps: {{ $labels.reason }}."}
      # Watches are off at night. A school, whose watches rest at weekends, should lengthen this.
      - alert: StillwatchDevicesSilent
        expr: >
          min_over_time(stillwatch_devices{state="silent"}[1d])
          > ignoring (state) 0.2 * sum without (state) (stillwatch_devices)
        for: 1d
        labels: {severity: warning}
        annotations: {summary: "Over a fifth of the devices are silent. Run stillwatch doctor."}
      - alert: StillwatchDiskNearlyFull
        expr: stillwatch_disk_free_bytes / stillwatch_disk_size_bytes < 0.1
        for: 15m
        labels: {severity: critical}
        annotations: {summary: "Under a tenth of the disk is free."}
      - alert: StillwatchTrimmingEarly
        expr: increase(stillwatch_frames_trimmed_total{reason="space"}[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "Raw frames go before raw_days, for lack of space."}
      - alert: StillwatchBackupOld
        expr: time() - stillwatch_last_backup_timestamp_seconds > 2 * 86400
        for: 1d
        labels: {severity: warning}
        annotations: {summary: "There has been no backup for days."}
      - alert: StillwatchOutboxOld
        expr: stillwatch_outbox_age_seconds > 3600
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Records wait for the hub. Run stillwatch doctor."}
      - alert: StillwatchHubNotStoring
        expr: stillwatch_hub_storing == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "A hub's worker cannot store records."}
      - alert: StillwatchHubBehind
        expr: stillwatch_hub_lag_seconds > 600
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The hub is behind its sites. Start more workers."}
