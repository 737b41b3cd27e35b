"""Swaps and forwards: cash flows, and shares that are due later."""
