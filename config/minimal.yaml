# The least that `eitestd run` needs. Messages on the topic look like this:
#   {"site":"home-1","stream":"whole_house","time":"2026-03-14T09:30:00Z","value":1123}
#   {"site":"home-1","event":"washer_started","time":1773480605}
inputs:
  - topic: sensors
monitors:
  - name: washer
    event: {name: washer_started}
