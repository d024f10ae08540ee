"""Arrays in, results out. Imports nothing else of eitestd."""
