"""Reading Kafka into shards, alone or in a group."""
