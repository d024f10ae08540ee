"""The one-shot test of a recording: what a config would say is worked out from the files."""
