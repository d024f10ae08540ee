"""Wire formats: one module each, whose `reader(input)` gives a `base.Read`."""
