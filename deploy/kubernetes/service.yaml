apiVersion: v1
kind: Service
metadata:
  # Prometheus takes this name as the job, which the rules and dashboards expect to be "eitestd".
  name: eitestd
  labels: {app.kubernetes.io/name: eitestd}
spec:
  clusterIP: None
  # The status page is most wanted when the daemon is not ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: eitestd}
  ports:
    - {name: http, port: 9787, targetPort: http}
