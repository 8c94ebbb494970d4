# Alert rules for Forrst. docs/monitoring.md says what to do about each.
# They expect the scrape job to be named forrst. The thresholds are a start; fit them to your work.
groups:
  - name: forrst
    rules:
      - alert: ForrstNodeDown
        expr: up{job="forrst"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      # Every node reports the whole store, so the store's gauges are taken by their maximum.
      - alert: ForrstFunctionUnserved
        expr: max by (job) (forrst_unserved_functions) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} function versions have work, and no node to run it."

      - alert: ForrstQueueStalled
        expr: max by (job, function) (forrst_queue_oldest_age_seconds) > 300
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.function }} has a queued operation that is {{ $value | humanizeDuration }} old."

      - alert: ForrstOperationsFailing
        expr: |
          sum by (job, function) (rate(forrst_operations_ended_total{status="failed"}[15m]))
            / sum by (job, function) (rate(forrst_operations_ended_total[15m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the operations of {{ $labels.function }} fail."

      - alert: ForrstWorkersLost
        expr: sum by (job, function) (increase(forrst_leases_lost_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A worker died or stalled while it ran {{ $labels.function }}."

      - alert: ForrstScheduleLate
        expr: max by (job, function) (forrst_schedule_lateness_seconds) > 60
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A schedule of {{ $labels.function }} is {{ $value | humanizeDuration }} late."

      - alert: ForrstScheduleFailing
        expr: max by (job) (forrst_schedules_failing) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} schedules cannot start their operations."

      - alert: ForrstCallbacksFailing
        expr: sum by (job) (increase(forrst_callbacks_total{result="failed"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A callback has been given up."
