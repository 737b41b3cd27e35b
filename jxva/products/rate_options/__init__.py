"""Swaptions, caps and floors."""
