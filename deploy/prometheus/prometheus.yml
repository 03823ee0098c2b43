global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: wiresift
    static_configs:
      - {targets: ["172.30.0.10:9404"], labels: {instance: origin}}
      - {targets: ["172.30.0.11:9404"], labels: {instance: edge}}
      - {targets: ["172.30.0.2:9404"], labels: {instance: switch}}
