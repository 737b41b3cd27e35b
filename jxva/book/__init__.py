"""A book: its settings, its agreements as arrays, and its margin and capital."""
