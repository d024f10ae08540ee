"""Tells when a sensor stream starts or stops carrying information about an event."""
