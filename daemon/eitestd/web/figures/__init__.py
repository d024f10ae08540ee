"""Arrays in, HTML fragments of inline SVG out. They need `plot.stylesheet()`, and no script."""
