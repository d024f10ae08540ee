"""The demo: four months of one real house, and a fault injected into it."""
