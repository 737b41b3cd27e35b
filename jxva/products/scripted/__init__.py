"""Products that are written in Python."""
