kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}
inputs:
  - {topic: home_assistant, format: home_assistant}
monitors:
  - name: front_door
    event: {stream: binary_sensor.front_door, to: "on"}
    streams: ["sensor.*_temperature"]
    step: 1m
    max_lag: 30
state:
  path: ./eitestd-state
