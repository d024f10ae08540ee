# Kafka Connect's JsonConverter. Paths start inside the payload.
#   {"schema":{...},"payload":{"building":"b1","sensor":"kitchen","value":21.4,"ts":1773480600000}}
kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}
inputs:
  - topic_pattern: 'sensors\..*'
    format: kafka_connect
    paths: {site: building, stream: sensor, event: event, time: ts, value: value}
monitors:
  - name: front_door
    event: {name: door_opened}
