# Telegraf's outputs.kafka. For data_format = "json", write format: telegraf_json.
#   climate,home=h1,host=gw1,room=kitchen temperature=21.4    is kitchen.climate.temperature at site h1
kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}
inputs:
  - topic: telegraf
    format: telegraf_influx
    paths:                      # without these, every tag but the site's is part of the stream's name
      site: home
      stream: "{room}.{name}"
monitors:
  - name: front_door
    event: {stream: hall.door.open, to: "true"}
    streams: ["*.climate.*"]
