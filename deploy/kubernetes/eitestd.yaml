kafka:
  bootstrap_servers: kafka:9092
inputs:
  - {topic: metrics, format: json}
monitors:
  - name: washer
    event: {name: washer_started}
http:
  listen: :9787
state:
  # Not the volume's root, which holds lost+found.
  path: /var/lib/eitestd/state
