"""Regulatory capital on every path and date, and its cost."""
