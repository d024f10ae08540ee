route:
  receiver: household
  # A site that loses power is one message, not one for each of its streams.
  group_by: [alertname, site]
  # A lost sensor stays lost until someone mends it, and needs no reminder every few hours.
  repeat_interval: 4d
receivers:
  # As it stands, alerts show only in Alertmanager's own page. Add email_configs, webhook_configs or the like.
  - name: household
