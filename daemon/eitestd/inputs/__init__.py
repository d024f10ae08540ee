"""Bytes to readings and events."""
