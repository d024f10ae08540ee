"""Sends transitions to Alertmanager, webhooks and Kafka topics."""
