# Which of a house's meters respond when the laundry starts?
#   eitestd replay --config config/household.yaml DATA.csv    from a file
#   eitestd publish --config config/household.yaml DATA.csv   the file to Kafka, and then
#   eitestd run --config config/household.yaml                from Kafka
kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}
  group_id: eitestd
  start_from: earliest          # with no saved state: earliest, latest, or a duration back
inputs:
  - {topic: metrics, format: json}
  - {topic: events, format: json}
monitors:
  - name: laundry
    # The laundry room's meter passes 10 Wh a minute after a quiet hour.
    event: {stream: Sub_metering_2, above: 10, quiet_for: 60m}
    streams: ["*"]              # globs; new sites and streams are picked up as they appear
    step: 1m
    max_lag: 60                 # in steps: look at the hour after each event
    window: {events: 64}
http:
  listen: 127.0.0.1:9787
state:
  path: ./eitestd-state
