"""Commodity forwards, and European options on them."""
