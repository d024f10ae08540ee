apiVersion: 1
providers:
  - name: eitestd
    folder: eitestd
    type: file
    options:
      path: /etc/grafana/dashboards
