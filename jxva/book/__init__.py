"""A book's exposures, adjustments and sensitivities."""
