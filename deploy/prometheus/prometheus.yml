# Example: Prometheus scraping two rollwatch replicas that watch the same tenants.
# The rules merge the replicas' findings into one alert each.
global:
  scrape_interval: 1m
  evaluation_interval: 1m
  # For a pair of Prometheus servers, give the other one `replica: b`.
  external_labels:
    replica: a

rule_files:
  - rollwatch.rules.yml

scrape_configs:
  - job_name: rollwatch
    # With certificate_file under [server]. Set external_url too, or runbook
    # links will start with http://.
    # scheme: https
    #
    # With token_file under [server]:
    # authorization:
    #   credentials_file: /etc/prometheus/rollwatch-token
    static_configs:
      # rollwatch must listen on an address that Prometheus can reach.
      - targets:
          - rollwatch-a.example.com:9842
          - rollwatch-b.example.com:9842

alerting:
  # Alertmanager merges alerts only when all their labels are equal.
  alert_relabel_configs:
    - action: labeldrop
      regex: replica
  alertmanagers:
    - static_configs:
        - targets:
            - alertmanager.example.com:9093
