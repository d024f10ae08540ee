global:
  # Short, because the feed plays half a year in a few minutes. A minute is plenty for real sensors.
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [rules.yml]
scrape_configs:
  - job_name: eitestd
    static_configs:
      - targets: ["eitestd:9787"]
alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]
