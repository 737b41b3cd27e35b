"""Closed forms, for the deals on which the equation is linear."""
