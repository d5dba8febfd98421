# Example: Alertmanager routing for rollwatch.rules.yml. Replace the receivers
# with your own.
route:
  receiver: tickets
  # Not by domain: domains that share an IdP fail together, and make one message.
  group_by: [alertname, tenant, code]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h
  routes:
    # A tenant's labels, such as { team = "identity" }, are on its findings and
    # can be matched here too.
    - matchers:
        - severity="critical"
      receiver: pager
      repeat_interval: 4h

inhibit_rules:
  # Replicas poll at different moments, so one can call a finding critical while
  # the other still calls it a warning.
  - source_matchers:
      - alertname="RollwatchCritical"
    target_matchers:
      - alertname="RollwatchWarning"
    equal: [tenant, domain, code]
  # Once every instance is gone, one alert says so.
  - source_matchers:
      - alertname="RollwatchAbsent"
    target_matchers:
      - alertname="RollwatchDown"

receivers:
  - name: tickets
    webhook_configs:
      - url: https://tickets.example.com/alertmanager
        send_resolved: true
  - name: pager
    webhook_configs:
      - url: https://pager.example.com/alertmanager
        send_resolved: true
