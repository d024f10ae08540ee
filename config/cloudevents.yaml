# CloudEvents, structured or binary. Each is an event named by its type, and its data are readings.
#   type com.example.temperature, source /homes/h1, data {"celsius":21.4}
#   is com.example.temperature.celsius at site h1
kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}
inputs:
  - topic: cloudevents
    format: cloudevents
    paths:
      site: source.-1           # the last part of /homes/h1
monitors:
  - name: front_door
    event: {name: com.example.door.opened}
    streams: ["com.example.temperature.*"]
