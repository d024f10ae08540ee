"""Measurements of speed, memory and statistical behaviour. Each module with a `main()` is one benchmark."""
