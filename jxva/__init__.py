"""Valuation adjustments and all their sensitivities, in JAX."""

__version__ = "0.1.0"
