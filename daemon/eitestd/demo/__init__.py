"""The demo: half a year of one real house, and a fault injected into it."""
