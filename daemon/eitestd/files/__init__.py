"""Data files to a recording."""
