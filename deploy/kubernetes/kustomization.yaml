# kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs: {app.kubernetes.io/name: eitestd}
images:
  # Build the Dockerfile, push it to a registry that the cluster can read, and name it here.
  - {name: eitestd, newName: registry.example/eitestd, newTag: 0.1.0}
resources:
  - stateful-set.yaml
  - service.yaml
  # These two need the Prometheus Operator.
  - service-monitor.yaml
  - prometheus-rule.yaml
configMapGenerator:
  - name: eitestd
    files: [eitestd.yaml]
