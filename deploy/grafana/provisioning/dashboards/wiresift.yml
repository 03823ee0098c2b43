apiVersion: 1
providers:
  - name: Wiresift
    options: {path: /etc/grafana/wiresift.json}
