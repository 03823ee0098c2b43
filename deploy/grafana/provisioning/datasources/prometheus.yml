apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://172.30.0.20:9090
    isDefault: true
    jsonData: {timeInterval: 5s}
