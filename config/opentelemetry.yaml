# The OpenTelemetry collector's Kafka exporter. For encoding: otlp_json, write format: otlp_json.
#   room.temperature with room=kitchen, from a resource with home.id=h1    is kitchen.room.temperature at site h1
kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}
inputs:
  - topic: otlp_metrics
    format: otlp_proto          # needs pip install 'eitestd[otlp]'
    paths:
      site: home.id
      stream: "{room}.{name}"
monitors:
  - name: front_door
    event: {stream: hall.door.openings, above: 0}
    counters: ["*.openings"]    # a cumulative sum; for a delta sum, remove this line
    streams: ["*.room.temperature"]
