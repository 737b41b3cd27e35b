"""Calls and puts on FX pairs and equities."""
