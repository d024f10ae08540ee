"""What crosses borders: batches, results, times and errors."""
