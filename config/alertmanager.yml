# An Alertmanager configuration for oddwatch: one notification for each incident, however many keys
# it has. Warnings go to Slack, and critical incidents to PagerDuty too.
#
# Put alertmanager.tmpl beside it, and your two secrets in the files that are named below. To add it
# to a configuration that you have, take the template, the inner route and the two receivers.

templates: [alertmanager.tmpl]

route:
  receiver: oddwatch-slack
  routes:
    - matchers: [alertname = OddwatchAnomaly]
      # Each daemon, and each partition, numbers its own incidents.
      group_by: [instance, detector, partition, oddwatch_incident]
      group_wait: 30s
      group_interval: 5m
      repeat_interval: 4h
      routes:
        - matchers: [oddwatch_severity = critical]
          receiver: oddwatch-pagerduty
          continue: true
        - receiver: oddwatch-slack

receivers:
  - name: oddwatch-slack
    slack_configs:
      - api_url_file: /etc/prometheus/slack-webhook-url
        send_resolved: true
        color: '{{ template "oddwatch.slack.color" . }}'
        title: '{{ template "oddwatch.slack.title" . }}'
        title_link: '{{ template "oddwatch.url" . }}'
        text: '{{ template "oddwatch.slack.text" . }}'
        fallback: '{{ template "oddwatch.slack.title" . }}'
        # Only the pretext, which is empty: a log's * and _ are not formatting.
        mrkdwn_in: [pretext]

  - name: oddwatch-pagerduty
    pagerduty_configs:
      - routing_key_file: /etc/prometheus/pagerduty-routing-key
        severity: critical
        description: '{{ template "oddwatch.summary" . }}'
        client: oddwatch
        client_url: '{{ template "oddwatch.url" . }}'
        details:
          firing: '{{ template "oddwatch.details" . }}'
          resolved: '{{ template "oddwatch.resolved" . }}'
