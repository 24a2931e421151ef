# Alerts about oddwatch itself. The anomalies that it finds go straight to Alertmanager.
# They expect a scrape job named "oddwatch".
groups:
  - name: oddwatch
    rules:
      - alert: OddwatchDown
        expr: up{job="oddwatch"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "oddwatch on {{ $labels.instance }} does not answer"
          description: "Nothing is being watched. See `journalctl -u 'oddwatch*'`."

      - alert: OddwatchUnhealthy
        expr: oddwatch_healthy == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "oddwatch on {{ $labels.instance }} is unhealthy"
          description: "`oddwatch status` says why."

      - alert: OddwatchCannotPage
        # A reminder to Alertmanager is never pending, but if those fail, its alerts lapse.
        expr: >
          oddwatch_receiver_up == 0
          and (oddwatch_receiver_pending > 0 or increase(oddwatch_receiver_failures_total[4m]) > 0)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "oddwatch on {{ $labels.instance }} cannot reach {{ $labels.receiver }}"
          description: "Alerts are waiting, or are about to lapse. Those that have ended are kept for an hour."

      - alert: OddwatchDroppedAlerts
        expr: increase(oddwatch_receiver_dropped_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Alerts from {{ $labels.instance }} never reached {{ $labels.receiver }}"
          description: "It refused them, or was down for too long."

      - alert: OddwatchNoInput
        # By lines, since empty buckets go on being scored. A NATS worker with no partition is a standby.
        expr: increase(oddwatch_lines_total[30m]) == 0 unless oddwatch_partitions == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "oddwatch on {{ $labels.instance }} has read nothing for an hour"
          description: "The input has moved, cannot be read, or is no longer written."

      - alert: OddwatchFallingBehind
        expr: min_over_time(oddwatch_unread_bytes[15m]) > 100e6 and deriv(oddwatch_unread_bytes[15m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "oddwatch on {{ $labels.instance }} is {{ $value | humanize }}B behind, and losing"
          description: "Use --bucket, or raise --retrain-every."

      - alert: OddwatchRejectingRecords
        expr: rate(oddwatch_rejected_total[15m]) > 0.01 + 0.05 * rate(oddwatch_lines_total[15m])
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "oddwatch on {{ $labels.instance }} cannot read part of its input"
          description: "The format may have changed. The journal names the file, line and field."

      - alert: OddwatchKeyCapReached
        expr: increase(oddwatch_records_over_cap_total[15m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "oddwatch on {{ $labels.instance }} has no room for new keys"
          description: "Raise --max-keys or --max-memory, or choose a coarser --key."

      - alert: OddwatchKeysNotExported
        expr: oddwatch_keys_not_exported > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "/metrics/keys on {{ $labels.instance }} leaves out {{ $value }} keys"
          description: "They are still watched, and shown while they fire. Raise --export-keys."

      - alert: OddwatchFitsFailing
        expr: increase(oddwatch_failed_fits_total[1h]) > 2
        labels: { severity: warning }
        annotations:
          summary: "oddwatch on {{ $labels.instance }} cannot fit new models"
          description: "It is scoring with the last good one."

      - alert: OddwatchLearningPaused
        expr: oddwatch_learning_paused == 1
        for: 12h
        labels: { severity: warning }
        annotations:
          summary: "oddwatch on {{ $labels.instance }} has not learnt for 12 hours"
          description: "If the maintenance is over, send it SIGUSR1."
