"""Checkpoints: maps of text keys to bytes that change atomically, on disk or in a compacted topic."""
