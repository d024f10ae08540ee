apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: eitestd
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: eitestd}
  endpoints:
    - port: http
      interval: 60s
      scrapeTimeout: 30s
