"""Results and transitions to the outside world."""
