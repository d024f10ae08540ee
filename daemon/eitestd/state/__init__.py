"""Checkpoints, as maps of text keys to bytes that change atomically: the Store protocol, and the disk."""
