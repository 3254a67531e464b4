"""Models: which statistics are wanted."""
