"""The status page, and its data as JSON."""
