apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: eitestd
spec:
  # More than one needs `kafka.mode: group`; without it, each would read and export everything.
  replicas: 1
  serviceName: eitestd
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: eitestd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: eitestd}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Time for the last checkpoint.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: eitestd
          image: eitestd
          args: [run, --config, /etc/eitestd/eitestd.yaml]
          ports:
            - {name: http, containerPort: 9787}
          envFrom:
            # For ${VAR} in the config, such as a SASL password.
            - secretRef: {name: eitestd, optional: true}
          # Healthy as soon as the port opens, so a long restore is never cut short. Until it ends, the pod is
          # not ready and /metrics answers 503.
          startupProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 5
            failureThreshold: 120
          # Health does not depend on Kafka, so a broker outage restarts nothing.
          livenessProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "2", memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/eitestd, readOnly: true}
            - {name: state, mountPath: /var/lib/eitestd}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: eitestd}
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
