"""Conventions, quotes, curves and their bootstrap."""
