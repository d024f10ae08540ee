# Avro, or JSON Schema, in Confluent's wire format. Needs pip install 'eitestd[avro]'.
#   {"sensor": "kitchen", "value": 21.4, "ts": 1773480600000}, keyed by site
kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}
inputs:
  - topic: readings
    format: confluent_avro
    schema_registry: ${SCHEMA_REGISTRY_URL:-http://localhost:8081}
    paths: {site: $key, stream: sensor, time: ts, value: value}
monitors:
  - name: kettle
    event: {stream: kettle, above: 100, quiet_for: 10m}
