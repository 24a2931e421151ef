# For `promtool test rules`. Each instance is one situation, and each test names all that must fire.
rule_files: [../config/prometheus-rules.yml]
evaluation_interval: 1m

tests:
  - name: rejects count against lines, not against buckets
    interval: 1m
    input_series:
      - { series: 'oddwatch_lines_total{instance="one-bad-line"}', values: 0+600x60 }
      - { series: 'oddwatch_records_total{instance="one-bad-line"}', values: 0+1x60 }
      - { series: 'oddwatch_rejected_total{instance="one-bad-line"}', values: 0+1x60 }
      - { series: 'oddwatch_lines_total{instance="new-format"}', values: 0+600x60 }
      - { series: 'oddwatch_rejected_total{instance="new-format"}', values: 0+300x60 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - { labels: '{alertname="OddwatchRejectingRecords",instance="new-format"}', value: 1 }

  - name: no input is news, under empty buckets too, but not on a standby worker
    interval: 1m
    input_series:
      - { series: 'oddwatch_lines_total{instance="standby"}', values: 5+0x90 }
      - { series: 'oddwatch_partitions{instance="standby"}', values: 0+0x90 }
      - { series: 'oddwatch_lines_total{instance="worker"}', values: 5+0x90 }
      - { series: 'oddwatch_partitions{instance="worker"}', values: 2+0x90 }
      - { series: 'oddwatch_lines_total{instance="buckets"}', values: 5+0x90 }
      - { series: 'oddwatch_records_total{instance="buckets"}', values: 0+1x90 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples:
          - { labels: '{alertname="OddwatchNoInput",instance="worker"}', value: 1 }
          - { labels: '{alertname="OddwatchNoInput",instance="buckets"}', value: 1 }

  - name: reminders that fail are a failure to page, and one refusal long ago is not
    interval: 1m
    input_series:
      - { series: 'oddwatch_receiver_up{instance="reminders",receiver="am"}', values: 0+0x30 }
      - { series: 'oddwatch_receiver_pending{instance="reminders",receiver="am"}', values: 0+0x30 }
      - { series: 'oddwatch_receiver_failures_total{instance="reminders",receiver="am"}', values: 0+4x30 }
      - { series: 'oddwatch_receiver_up{instance="waiting",receiver="am"}', values: 0+0x30 }
      - { series: 'oddwatch_receiver_pending{instance="waiting",receiver="am"}', values: 1+0x30 }
      - { series: 'oddwatch_receiver_failures_total{instance="waiting",receiver="am"}', values: 1+0x30 }
      - { series: 'oddwatch_receiver_up{instance="refused-once",receiver="am"}', values: 0+0x30 }
      - { series: 'oddwatch_receiver_pending{instance="refused-once",receiver="am"}', values: 0+0x30 }
      - { series: 'oddwatch_receiver_failures_total{instance="refused-once",receiver="am"}', values: 0 1+0x29 }
    promql_expr_test:
      - expr: count by (alertname, instance) (max_over_time(ALERTS{alertstate="firing"}[30m]))
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="OddwatchCannotPage",instance="reminders"}', value: 1 }
          - { labels: '{alertname="OddwatchCannotPage",instance="waiting"}', value: 1 }

  - name: each of the other rules fires for its own fault
    interval: 1m
    input_series:
      - { series: 'up{job="oddwatch",instance="a"}', values: 0+0x800 }
      - { series: 'oddwatch_healthy{instance="a"}', values: 0+0x800 }
      - { series: 'oddwatch_receiver_dropped_total{instance="a"}', values: 0+1x800 }
      - { series: 'oddwatch_unread_bytes{instance="a"}', values: 200000000+1000x800 }
      - { series: 'oddwatch_records_over_cap_total{instance="a"}', values: 0+1x800 }
      - { series: 'oddwatch_keys_not_exported{instance="a"}', values: 7+0x800 }
      - { series: 'oddwatch_failed_fits_total{instance="a"}', values: 0+1x800 }
      - { series: 'oddwatch_learning_paused{instance="a"}', values: 1+0x800 }
      - { series: 'up{job="oddwatch",instance="well"}', values: 1+0x800 }
      - { series: 'oddwatch_healthy{instance="well"}', values: 1+0x800 }
      - { series: 'oddwatch_receiver_dropped_total{instance="well"}', values: 3+0x800 }
      - { series: 'oddwatch_unread_bytes{instance="well"}', values: 900000000-1000x800 }
      - { series: 'oddwatch_records_over_cap_total{instance="well"}', values: 3+0x800 }
      - { series: 'oddwatch_keys_not_exported{instance="well"}', values: 0+0x800 }
      - { series: 'oddwatch_failed_fits_total{instance="well"}', values: 3+0x800 }
      - { series: 'oddwatch_learning_paused{instance="well"}', values: 0+0x800 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 13h
        exp_samples:
          - { labels: '{instance="a"}', value: 8 }
