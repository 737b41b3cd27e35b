"""The deep solver."""
