# Run with: promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: A node that is down for two minutes alerts, and one that restarts does not
    interval: 1m
    input_series:
      - series: 'up{job="forrst", instance="a"}'
        values: 1 0x30
      - series: 'up{job="forrst", instance="b"}'
        values: 1 0 1x29
      - series: 'up{job="other", instance="c"}'
        values: 0x30
    alert_rule_test:
      - { alertname: ForrstNodeDown, eval_time: 2m, exp_alerts: [] }
      - alertname: ForrstNodeDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: forrst, instance: a }
            exp_annotations: { summary: "a cannot be scraped." }

  - name: Unserved functions are counted once, however many nodes report them
    interval: 1m
    input_series:
      - series: 'forrst_unserved_functions{job="forrst", instance="a"}'
        values: 0 2x30
      - series: 'forrst_unserved_functions{job="forrst", instance="b"}'
        values: 0 2x30
    alert_rule_test:
      - { alertname: ForrstFunctionUnserved, eval_time: 5m, exp_alerts: [] }
      - alertname: ForrstFunctionUnserved
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, job: forrst }
            exp_annotations: { summary: "2 function versions have work, and no node to run it." }

  - name: Only a queue that stays old alerts
    interval: 1m
    input_series:
      - series: 'forrst_queue_oldest_age_seconds{job="forrst", function="slow"}'
        values: 0+60x30
      - series: 'forrst_queue_oldest_age_seconds{job="forrst", function="burst"}'
        values: 0+60x9 0x20
    alert_rule_test:
      - { alertname: ForrstQueueStalled, eval_time: 15m, exp_alerts: [] }
      - alertname: ForrstQueueStalled
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, job: forrst, function: slow }
            exp_annotations: { summary: "slow has a queued operation that is 16m 0s old." }

  - name: The share of failures is taken over all nodes, and a small one is quiet
    interval: 1m
    input_series:
      - series: 'forrst_operations_ended_total{job="forrst", instance="a", function="bad", status="failed"}'
        values: 0+1x30
      - series: 'forrst_operations_ended_total{job="forrst", instance="b", function="bad", status="completed"}'
        values: 0+3x30
      - series: 'forrst_operations_ended_total{job="forrst", instance="a", function="good", status="failed"}'
        values: 0+1x30
      - series: 'forrst_operations_ended_total{job="forrst", instance="a", function="good", status="completed"}'
        values: 0+99x30
    alert_rule_test:
      - { alertname: ForrstOperationsFailing, eval_time: 4m, exp_alerts: [] }
      - alertname: ForrstOperationsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: forrst, function: bad }
            exp_annotations: { summary: "25% of the operations of bad fail." }

  - name: A lost lease alerts for a quarter of an hour
    interval: 1m
    input_series:
      - series: 'forrst_leases_lost_total{job="forrst", function="crash"}'
        values: 0 0 1x30
      - series: 'forrst_leases_lost_total{job="forrst", function="calm"}'
        values: 0x30
    alert_rule_test:
      - { alertname: ForrstWorkersLost, eval_time: 20m, exp_alerts: [] }
      - alertname: ForrstWorkersLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, job: forrst, function: crash }
            exp_annotations: { summary: "A worker died or stalled while it ran crash." }

  - name: A schedule that falls behind alerts, and one that is a moment late does not
    interval: 1m
    input_series:
      - series: 'forrst_schedule_lateness_seconds{job="forrst", function="stuck"}'
        values: 0+60x30
      - series: 'forrst_schedule_lateness_seconds{job="forrst", function="prompt"}'
        values: 1x30
    alert_rule_test:
      - { alertname: ForrstScheduleLate, eval_time: 6m, exp_alerts: [] }
      - alertname: ForrstScheduleLate
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, job: forrst, function: stuck }
            exp_annotations: { summary: "A schedule of stuck is 7m 0s late." }

  - name: Failing schedules are counted once, however many nodes report them
    interval: 1m
    input_series:
      - series: 'forrst_schedules_failing{job="forrst", instance="a"}'
        values: 0 3x30
      - series: 'forrst_schedules_failing{job="forrst", instance="b"}'
        values: 0 3x30
    alert_rule_test:
      - { alertname: ForrstScheduleFailing, eval_time: 5m, exp_alerts: [] }
      - alertname: ForrstScheduleFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, job: forrst }
            exp_annotations: { summary: "3 schedules cannot start their operations." }

  - name: A callback alerts when it is given up, and not while it is tried again
    interval: 1m
    input_series:
      - series: 'forrst_callbacks_total{job="forrst", result="retrying"}'
        values: 0+1x30
      - series: 'forrst_callbacks_total{job="forrst", result="failed"}'
        values: 0x10 1x20
    alert_rule_test:
      - { alertname: ForrstCallbacksFailing, eval_time: 10m, exp_alerts: [] }
      - alertname: ForrstCallbacksFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, job: forrst }
            exp_annotations: { summary: "A callback has been given up." }
