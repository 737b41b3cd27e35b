"""Numerical building blocks, with no finance in them."""
