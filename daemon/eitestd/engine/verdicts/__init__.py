"""Rules that turn a pair's episodes into a verdict, one a module."""
