# Prometheus's remote write through prometheus-kafka-adapter.
#   room_temperature_celsius{home="h1",room="kitchen"}    is kitchen.room_temperature_celsius at site h1
kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}
inputs:
  - topic: metrics
    format: prometheus_kafka_adapter
    paths:                      # without these, every label but the site's is part of the stream's name
      site: home
      stream: "{room}.{name}"
monitors:
  - name: front_door
    event: {stream: hall.door_openings_total, above: 0}
    counters: ["*_total"]       # read as rates, so the event is any rise
    streams: ["*.room_temperature_celsius"]
