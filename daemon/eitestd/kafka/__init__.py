"""Reading from Kafka, on aiokafka."""
